<?xml version="1.0" encoding="UTF-8"?>
<!--
  A terminating call for a PBX that cannot be reached. The caller is told of the diversion.
-->
<scenario name="diverted-caller">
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
    P-Asserted-Identity: <sip:+46701234567@ims.example;user=phone>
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
  <recv response="181"><action>
    <ereg regexp="sip:[+]4687190123@.*;index=1, *&lt;sip:[+]46705550000@.*;cause=503&gt;;index=1[.]1" search_in="hdr" header="History-Info:" check_it="true" assign_to="seen"/>
  </action></recv>
  <recv response="200" rrs="true"><action>
    <ereg regexp="o=callee 1 1 " search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="To:" check_it="true" assign_to="callee"/>
  </action></recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [routes]
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: [$callee]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [routes]
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: [$callee]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"><action>
    <ereg regexp="2 BYE" search_in="hdr" header="CSeq:" check_it="true" assign_to="seen"/>
  </action></recv>
  <Reference variables="seen"/>
</scenario>
