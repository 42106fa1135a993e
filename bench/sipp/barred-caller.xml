<?xml version="1.0" encoding="UTF-8"?>
<!--
  A PBX dials a premium number in its national form, and its barring program refuses the call.
-->
<scenario name="barred-caller">
  <send retrans="500"><![CDATA[
    INVITE sip:0900223344@ims.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-invite-[pid]-[call_number]
    Max-Forwards: 70
    Route: <sip:[remote_ip]:[remote_port];transport=[transport];lr>
    From: <sip:+4687190123@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <sip:0900223344@ims.example;user=phone>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:caller@[local_ip]:[local_port];transport=[transport]>
    P-Asserted-Identity: <sip:+4687190123@ims.example;user=phone>
    P-Served-User: <sip:acme@ims.example>;sescase=orig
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
  <recv response="603"><action>
    <ereg regexp="399 .*Destination barred by the PBX.s barring program" search_in="hdr" header="Warning:" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    ACK sip:0900223344@ims.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-invite-[pid]-[call_number]
    Max-Forwards: 70
    Route: <sip:[remote_ip]:[remote_port];transport=[transport];lr>
    From: <sip:+4687190123@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
