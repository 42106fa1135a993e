<?xml version="1.0" encoding="UTF-8"?>
<!--
  The target of the diversion in diverted-caller.xml.
-->
<scenario name="diverted-callee">
  <recv request="INVITE"><action>
    <ereg regexp="^INVITE sip:[+]46705550000@ims.example;user=phone;cause=503 " search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="sip:[+]46701234567@" search_in="hdr" header="P-Asserted-Identity:" check_it="true" assign_to="seen"/>
    <ereg regexp="sip:[+]4687190123@.*;index=1, *&lt;sip:[+]46705550000@.*;cause=503&gt;;index=1[.]1" search_in="hdr" header="History-Info:" check_it="true" assign_to="seen"/>
  </action></recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=callee-[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:callee@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=callee 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
