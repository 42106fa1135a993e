<?xml version="1.0" encoding="UTF-8"?>
<!--
  A terminating call that the callee ends.
-->
<scenario name="hangup-caller">
  <send retrans="500"><![CDATA[
    INVITE sip:+4687190123@ims.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-invite-[pid]-[call_number]
    Max-Forwards: 70
    Route: <sip:[remote_ip]:[remote_port];transport=[transport];lr>
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <sip:+4687190123@ims.example;user=phone>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:caller@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=caller 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true"/>
  <recv response="200" rrs="true"><action>
    <ereg regexp="o=callee 1 1 .*a=rtpmap:8 PCMA/8000" search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [routes]
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <sip:+4687190123@ims.example;user=phone>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <recv request="BYE"><action>
    <ereg regexp="^BYE sip:caller@" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="tag=caller-" search_in="hdr" header="To:" check_it="true" assign_to="seen"/>
    <ereg regexp="Q.850;cause=16" search_in="hdr" header="Reason:" check_it="true" assign_to="seen"/>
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
  <Reference variables="seen"/>
</scenario>
