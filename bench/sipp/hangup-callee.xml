<?xml version="1.0" encoding="UTF-8"?>
<!--
  The far end of hangup-caller.xml.
-->
<scenario name="hangup-callee">
  <recv request="INVITE" rrs="true"><action>
    <ereg regexp="o=caller 1 1 .*a=rtpmap:8 PCMA/8000" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="From:" check_it="true" assign_to="remote"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="To:" check_it="true" assign_to="local"/>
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
  <recv request="ACK"/>
  <pause milliseconds="50"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [routes]
    From: [$local];tag=callee-[pid]-[call_number]
    To: [$remote]
    Call-ID: [call_id]
    CSeq: 1 BYE
    Reason: Q.850;cause=16
    Content-Length: 0
  ]]></send>
  <recv response="200"><action>
    <ereg regexp="1 BYE" search_in="hdr" header="CSeq:" check_it="true" assign_to="seen"/>
  </action></recv>
  <Reference variables="seen"/>
</scenario>
