<?xml version="1.0" encoding="UTF-8"?>
<!--
  A terminating call, ended by the caller, that takes any legal loss, repetition
  or reordering in its stride. Run it with "-default_behaviors all,-abortunexp".
-->
<scenario name="lossy-caller">
  <send retrans="500" start_txn="invite"><![CDATA[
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
  <recv response="100" optional="true" response_txn="invite"/>
  <recv response="180" optional="true" response_txn="invite"/>
  <recv response="200" rrs="true" response_txn="invite"><action>
    <ereg regexp="o=callee 1 1 .*a=rtpmap:8 PCMA/8000" search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <send ack_txn="invite"><![CDATA[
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
  <pause milliseconds="200"/>
  <send retrans="500" start_txn="bye"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [routes]
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <sip:+4687190123@ims.example;user=phone>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200" response_txn="bye"/>
  <Reference variables="seen"/>
</scenario>
