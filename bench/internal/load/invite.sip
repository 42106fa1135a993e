INVITE sip:+4687190123@ims.example;user=phone SIP/2.0
Via: SIP/2.0/{via} {caller};branch=z9hG4bK{token}i
Via: SIP/2.0/TCP {caller};branch=z9hG4bK{token}j
Via: SIP/2.0/UDP {caller};rport={port};branch=z9hG4bK{token}k
Max-Forwards: 67
Route: <sip:{server}{transport};lr>
Record-Route: <sip:scscf@{caller}{transport};lr>
From: "Caller" <sip:+46701234567@ims.example;user=phone>;tag={token}
To: <sip:+4687190123@ims.example;user=phone>
Call-ID: {token}-4a53-9c18-e27b5a90d4f1@127.0.0.1
CSeq: 1 INVITE
Contact: <sip:caller@{caller}{transport}>;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel"
P-Asserted-Identity: <sip:+46701234567@ims.example;user=phone>
P-Asserted-Identity: <tel:+46701234567>
P-Served-User: <sip:+4687190123@ims.example>;sescase=term;regstate=reg
P-Profile-Key: <sip:+468719!.*!@ims.example>
P-Charging-Vector: icid-value={token};orig-ioi=ims.example
Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel"
Allow: INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, INFO, OPTIONS
Supported: 100rel, timer, histinfo
Session-Expires: 1800
P-Early-Media: supported
Content-Type: application/sdp
Content-Length: {length}

v=0
o=- 3912345678 3912345678 IN IP4 127.0.0.1
s={token}
c=IN IP4 127.0.0.1
b=AS:80
t=0 0
m=audio 49170 RTP/AVP 8 0 18 101
a=rtpmap:8 PCMA/8000
a=rtpmap:0 PCMU/8000
a=rtpmap:18 G729/8000
a=rtpmap:101 telephone-event/8000
a=fmtp:101 0-15
a=ptime:20
a=sendrecv
