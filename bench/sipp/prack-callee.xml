<?xml version="1.0" encoding="UTF-8"?>
<!--
  The far end of prack-caller.xml.
-->
<scenario name="prack-callee">
  <recv request="INVITE"><action>
    <ereg regexp="o=caller 1 1 .*a=rtpmap:8 PCMA/8000" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="100rel" search_in="hdr" header="Supported:" check_it="true" assign_to="seen"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="Via:" check_it="true" assign_to="via"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="To:" check_it="true" assign_to="local"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="CSeq:" check_it="true" assign_to="cseq"/>
  </action></recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 183 Session Progress
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=callee-[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:callee@[local_ip]:[local_port];transport=[transport]>
    Require: 100rel
    RSeq: 4711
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
  <recv request="PRACK"><action>
    <ereg regexp="[^ ].*" search_in="hdr" header="RAck:" check_it="true" assign_to="rack"/>
    <assignstr assign_to="pair" value="4711 [$cseq] = [$rack]"/>
    <ereg regexp="^(.*) = \1$" search_in="var" variable="pair" check_it="true" assign_to="seen"/>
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
  <pause milliseconds="50"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    Via: [$via]
    [last_From:]
    To: [$local];tag=callee-[pid]-[call_number]
    [last_Call-ID:]
    CSeq: [$cseq]
    Contact: <sip:callee@[local_ip]:[local_port];transport=[transport]>
    Content-Length: 0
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
