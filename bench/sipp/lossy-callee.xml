<?xml version="1.0" encoding="UTF-8"?>
<!--
  The far end of lossy-caller.xml, to be run with the same option.
-->
<scenario name="lossy-callee">
  <recv request="INVITE"><action>
    <ereg regexp="o=caller 1 1 .*a=rtpmap:8 PCMA/8000" search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=callee-[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:callee@[local_ip]:[local_port];transport=[transport]>
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_Record-Route:]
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
  <!-- The BYE can overtake an ACK that was lost. -->
  <recv request="ACK" optional="true"/>
  <recv request="BYE"><action>
    <ereg regexp="tag=callee-" search_in="hdr" header="To:" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <!-- Stay to answer a repeated BYE. -->
  <timewait milliseconds="2000"/>
  <Reference variables="seen"/>
</scenario>
