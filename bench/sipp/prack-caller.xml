<?xml version="1.0" encoding="UTF-8"?>
<!--
  A terminating call whose answer comes in a reliable 183 (RFC 3262).
  Its CSeq starts high, so that an RAck that is not mapped shows on the far leg.
-->
<scenario name="prack-caller">
  <send retrans="500" start_txn="invite"><![CDATA[
    INVITE sip:+4687190123@ims.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-invite-[pid]-[call_number]
    Max-Forwards: 70
    Route: <sip:[remote_ip]:[remote_port];transport=[transport];lr>
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <sip:+4687190123@ims.example;user=phone>
    Call-ID: [call_id]
    CSeq: 700 INVITE
    Contact: <sip:caller@[local_ip]:[local_port];transport=[transport]>
    Supported: 100rel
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
  <recv response="183" rrs="true" response_txn="invite"><action>
    <ereg regexp="o=callee 1 1 .*a=rtpmap:8 PCMA/8000" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="100rel" search_in="hdr" header="Require:" check_it="true" assign_to="seen"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="RSeq:" check_it="true" assign_to="rseq"/>
  </action></recv>
  <send retrans="500" start_txn="prack"><![CDATA[
    PRACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [routes]
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <sip:+4687190123@ims.example;user=phone>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 701 PRACK
    RAck: [$rseq] 700 INVITE
    Content-Length: 0
  ]]></send>
  <recv response="200" response_txn="prack"/>
  <recv response="200" rrs="true" response_txn="invite"/>
  <send ack_txn="invite"><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [routes]
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <sip:+4687190123@ims.example;user=phone>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 700 ACK
    Content-Length: 0
  ]]></send>
  <pause milliseconds="50"/>
  <send retrans="500" start_txn="bye"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [routes]
    From: <sip:+46701234567@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <sip:+4687190123@ims.example;user=phone>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 702 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200" response_txn="bye"/>
  <Reference variables="seen"/>
</scenario>
