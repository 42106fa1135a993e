<?xml version="1.0" encoding="UTF-8"?>
<!--
  A terminating call that the caller gives up while it rings (RFC 3261 section 9).
-->
<scenario name="cancel-caller">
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
  <recv response="180"/>
  <send retrans="500"><![CDATA[
    CANCEL sip:+4687190123@ims.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-invite-[pid]-[call_number]
    Max-Forwards: 70
    Route: <sip:[remote_ip]:[remote_port];transport=[transport];lr>
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <sip:+4687190123@ims.example;user=phone>
    Call-ID: [call_id]
    CSeq: 1 CANCEL
    Content-Length: 0
  ]]></send>
  <!-- The two responses may come in either order. -->
  <recv response="487" optional="true" next="terminated"/>
  <recv response="200"><action>
    <ereg regexp="1 CANCEL" search_in="hdr" header="CSeq:" check_it="true" assign_to="seen"/>
  </action></recv>
  <recv response="487"><action>
    <ereg regexp="1 INVITE" search_in="hdr" header="CSeq:" check_it="true" assign_to="seen"/>
  </action></recv>
  <send next="done"><![CDATA[
    ACK sip:+4687190123@ims.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-invite-[pid]-[call_number]
    Max-Forwards: 70
    Route: <sip:[remote_ip]:[remote_port];transport=[transport];lr>
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <label id="terminated"/>
  <send><![CDATA[
    ACK sip:+4687190123@ims.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-invite-[pid]-[call_number]
    Max-Forwards: 70
    Route: <sip:[remote_ip]:[remote_port];transport=[transport];lr>
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <recv response="200"><action>
    <ereg regexp="1 CANCEL" search_in="hdr" header="CSeq:" check_it="true" assign_to="seen"/>
  </action></recv>
  <label id="done"/>
  <Reference variables="seen"/>
</scenario>
