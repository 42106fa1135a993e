<?xml version="1.0" encoding="UTF-8"?>
<!--
  The S-CSCF that dynamic-caller.xml routes back to. SIPp counts a SUBSCRIBE as a call of its own.
-->
<scenario name="dynamic-callee">
  <Global variables="overtake"/>
  <recv request="SUBSCRIBE" optional="true" rrs="true" next="subscribed"><action>
    <ereg regexp="^SUBSCRIBE sip:acme@ims.example " search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="^ *reg$" search_in="hdr" header="Event:" check_it="true" assign_to="seen"/>
    <ereg regexp="^ *0$" search_in="hdr" header="Expires:" check_it="true" assign_to="seen"/>
    <ereg regexp="^ *.sip:[0-9]" search_in="hdr" header="Route:" check_it="true" assign_to="seen"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="Via:" check_it="true" assign_to="via"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="From:" check_it="true" assign_to="watcher"/>
  </action></recv>
  <recv request="INVITE"><action>
    <ereg regexp="^ *[*];[+]sip.instance=..urn:uuid:[0-9-]*e1..;reg-id=1;require;explicit$" search_in="hdr" header="Accept-Contact:" check_it="true" assign_to="seen"/>
    <ereg regexp="sip:odi-" search_in="hdr" header="Route:" check_it="true" assign_to="seen"/>
    <ereg regexp="P-Profile-Key" search_in="msg" check_it_inverse="true" assign_to="seen"/>
  </action></recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=scscf-[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:scscf@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=callee 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <label id="subscribed"/>
  <pause milliseconds="300"/> <!-- so that calls pile up -->
  <send condexec="overtake" condexec_inverse="true"><![CDATA[
    SIP/2.0 200 OK
    Via: [$via]
    From: [$watcher]
    To: <sip:acme@ims.example>;tag=scscf-[pid]-[call_number]
    Call-ID: [call_id]
    CSeq: 1 SUBSCRIBE
    Contact: <sip:scscf@[local_ip]:[local_port];transport=[transport]>
    Expires: 0
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    NOTIFY [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:acme@ims.example>;tag=scscf-[pid]-[call_number]
    To: [$watcher]
    Call-ID: [call_id]
    CSeq: 1 NOTIFY
    Contact: <sip:scscf@[local_ip]:[local_port];transport=[transport]>
    Event: reg
    Subscription-State: terminated;reason=timeout
    Content-Type: application/reginfo+xml
    Content-Length: [len]

    <reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="0" state="full">
    <registration aor="sip:acme@ims.example" id="a" state="active">
    <contact id="a1" state="active" event="created" expires="600"><uri>sip:192.0.2.30;bnc</uri>
    <unknown-param name="+sip.instance">"&lt;urn:uuid:00000000-0000-1000-8000-0000000000e1&gt;"</unknown-param>
    <unknown-param name="reg-id">1</unknown-param></contact>
    </registration>
    <registration aor="sip:east@ims.example" id="e" state="active">
    <contact id="e1" state="active" event="registered" expires="600"><uri>sip:192.0.2.30;bnc</uri>
    <unknown-param name="+sip.instance">"&lt;urn:uuid:00000000-0000-1000-8000-0000000000e1&gt;"</unknown-param>
    <unknown-param name="reg-id">1</unknown-param></contact>
    </registration>
    </reginfo>
  ]]></send>
  <recv response="200"/>
  <send condexec="overtake"><![CDATA[
    SIP/2.0 200 OK
    Via: [$via]
    From: [$watcher]
    To: <sip:acme@ims.example>;tag=scscf-[pid]-[call_number]
    Call-ID: [call_id]
    CSeq: 1 SUBSCRIBE
    Contact: <sip:scscf@[local_ip]:[local_port];transport=[transport]>
    Expires: 0
    Content-Length: 0
  ]]></send>
  <label id="end"/>
  <Reference variables="seen"/>
</scenario>
