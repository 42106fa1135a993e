<?xml version="1.0" encoding="UTF-8"?>
<!--
  An S-CSCF that passes on a PBX's bulk registration (RFC 6140), or with an expiry of 0, its end.
-->
<scenario name="register-caller">
  <send retrans="500"><![CDATA[
    REGISTER sip:[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:scscf.ims.example>;tag=scscf-[pid]-[call_number]
    To: <sip:acme@ims.example>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <sip:[local_ip]:[local_port]>
    Expires: [expires]
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: message/sip

    REGISTER sip:ims.example SIP/2.0
    Via: SIP/2.0/UDP 192.0.2.30;branch=z9hG4bK-pbx
    From: <sip:east@ims.example>;tag=pbx
    To: <sip:east@ims.example>
    Call-ID: pbx@192.0.2.30
    CSeq: 2 REGISTER
    Contact: <sip:192.0.2.30;bnc>;+sip.instance="<urn:uuid:00000000-0000-1000-8000-0000000000e1>";reg-id=1;expires=[expires]
    Require: gin
    Proxy-Require: gin
    Supported: path, outbound

    --part
    Content-Type: message/sip

    SIP/2.0 200 OK
    Via: SIP/2.0/UDP 192.0.2.30;branch=z9hG4bK-pbx
    From: <sip:east@ims.example>;tag=pbx
    To: <sip:east@ims.example>
    Call-ID: pbx@192.0.2.30
    CSeq: 2 REGISTER
    Contact: <sip:192.0.2.30;bnc>;+sip.instance="<urn:uuid:00000000-0000-1000-8000-0000000000e1>";reg-id=1;expires=[expires]

    --part--
  ]]></send>
  <recv response="200"><action>
    <ereg regexp="^ *[0-9]+$" search_in="hdr" header="Expires:" check_it="true" assign_to="seen"/>
  </action></recv>
  <Reference variables="seen"/>
</scenario>
