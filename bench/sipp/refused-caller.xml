<?xml version="1.0" encoding="UTF-8"?>
<!--
  A terminating call that must fail for want of a next hop. With -trace_logs, the response is logged.
-->
<scenario name="refused-caller">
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
  <!-- A diversion on not_reachable finds no next hop either. -->
  <recv response="181" optional="true"/>
  <!-- A proxy gives 408 or 477 for a next hop that it cannot reach, and Trunkline 504. -->
  <recv response="408" optional="true" next="refused"/>
  <recv response="477" optional="true" next="refused"/>
  <recv response="504"/>
  <label id="refused"/>
  <nop><action><log message="[last_message]"/></action></nop>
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
</scenario>
