<?xml version="1.0" encoding="UTF-8"?>
<!--
  A call in one of eight deployments (TS 23.228 annex S, TS 24.525), ended by the
  caller. Each deployment states in X-Expect what the far leg must look like, and
  routing-callee.xml checks that. Choose one with "-set NAME true", and give the
  host and port of the callee, as the node's routes spell them, with "-key next".
-->
<scenario name="routing-caller">
  <Global variables="term_icscf,term_scscf,term_transit,term_pbx,orig_icscf,orig_scscf,orig_transit,orig_pbx"/>

  <!-- Terminating, straight from the I-CSCF. A tel URI becomes a SIP URI. -->
  <nop condexec="term_icscf"><action>
    <assignstr assign_to="uri" value="tel:+4687190123"/>
    <assignstr assign_to="from" value="+46701234567"/>
    <assignstr assign_to="route" value="Route: &lt;sip:[remote_ip]:[remote_port];transport=[transport];lr&gt;"/>
    <assignstr assign_to="header1" value="P-Asserted-Identity: &lt;sip:+46701234567@ims.example;user=phone&gt;"/>
    <assignstr assign_to="header2" value="P-Profile-Key: &lt;sip:+468719!.*!@ims.example&gt;"/>
    <assignstr assign_to="header3" value="P-Served-User: &lt;sip:+4687190123@ims.example&gt;;sescase=term"/>
    <assignstr assign_to="expect" value="uri=sip:+4687190123@ims.example;user=phone routes=sip:[next],, served= asserted=+46701234567"/>
  </action></nop>

  <!-- Terminating, through an S-CSCF. The PBX's route goes below the one that remains. -->
  <nop condexec="term_scscf"><action>
    <assignstr assign_to="uri" value="sip:+4687190123@ims.example;user=phone"/>
    <assignstr assign_to="from" value="+46701234567"/>
    <assignstr assign_to="route" value="Route: &lt;sip:[remote_ip]:[remote_port];transport=[transport];lr&gt;, &lt;sip:odi@[next];transport=[transport];lr&gt;"/>
    <assignstr assign_to="header1" value="P-Asserted-Identity: &lt;sip:+46701234567@ims.example;user=phone&gt;"/>
    <assignstr assign_to="header2" value="P-Profile-Key: &lt;sip:+468719!.*!@ims.example&gt;"/>
    <assignstr assign_to="header3" value="P-Served-User: &lt;sip:+4687190123@ims.example&gt;;sescase=term;regstate=unreg"/>
    <assignstr assign_to="expect" value="uri=sip:+4687190123@ims.example;user=phone routes=sip:odi@[next],sip:[next], served=sip:+4687190123@ims.example asserted=+46701234567"/>
  </action></nop>

  <!-- Terminating, through a transit function. Only the Request-URI tells the PBX. -->
  <nop condexec="term_transit"><action>
    <assignstr assign_to="uri" value="sip:+4687190123@ims.example;user=phone"/>
    <assignstr assign_to="from" value="+46701234567"/>
    <assignstr assign_to="route" value="Route: &lt;sip:[remote_ip]:[remote_port];transport=[transport];lr&gt;, &lt;sip:transit@[next];transport=[transport];lr&gt;"/>
    <assignstr assign_to="header1" value="P-Asserted-Identity: &lt;sip:+46701234567@ims.example;user=phone&gt;"/>
    <assignstr assign_to="expect" value="uri=sip:+4687190123@ims.example;user=phone routes=sip:transit@[next],sip:[next], served= asserted=+46701234567"/>
  </action></nop>

  <!-- Terminating, with no IMS core. -->
  <nop condexec="term_pbx"><action>
    <assignstr assign_to="uri" value="sip:+4687190123@ims.example;user=phone"/>
    <assignstr assign_to="from" value="+46701234567"/>
    <assignstr assign_to="expect" value="uri=sip:+4687190123@ims.example;user=phone routes=sip:[next],, served= asserted="/>
  </action></nop>

  <!-- Originating, straight from the I-CSCF. The call leaves by the transit route. -->
  <nop condexec="orig_icscf"><action>
    <assignstr assign_to="uri" value="sip:+46701234567@ims.example;user=phone"/>
    <assignstr assign_to="from" value="+4687190123"/>
    <assignstr assign_to="route" value="Route: &lt;sip:[remote_ip]:[remote_port];transport=[transport];lr;orig&gt;"/>
    <assignstr assign_to="header1" value="P-Asserted-Identity: &lt;sip:+4687190123@ims.example;user=phone&gt;"/>
    <assignstr assign_to="header2" value="P-Profile-Key: &lt;sip:+468719!.*!@ims.example&gt;"/>
    <assignstr assign_to="header3" value="P-Served-User: &lt;sip:acme@ims.example&gt;"/>
    <assignstr assign_to="expect" value="uri=sip:+46701234567@ims.example;user=phone routes=sip:[next],, served= asserted=+4687190123"/>
  </action></nop>

  <!-- Originating, through an S-CSCF. No route is added. -->
  <nop condexec="orig_scscf"><action>
    <assignstr assign_to="uri" value="sip:+46701234567@ims.example;user=phone"/>
    <assignstr assign_to="from" value="+4687190123"/>
    <assignstr assign_to="route" value="Route: &lt;sip:[remote_ip]:[remote_port];transport=[transport];lr&gt;, &lt;sip:odi@[next];transport=[transport];lr&gt;"/>
    <assignstr assign_to="header1" value="P-Asserted-Identity: &lt;sip:+4687190123@ims.example;user=phone&gt;"/>
    <assignstr assign_to="header2" value="P-Profile-Key: &lt;sip:+468719!.*!@ims.example&gt;"/>
    <assignstr assign_to="header3" value="P-Served-User: &lt;sip:+4687190123@ims.example&gt;;sescase=orig;regstate=unreg"/>
    <assignstr assign_to="expect" value="uri=sip:+46701234567@ims.example;user=phone routes=sip:odi@[next],, served=sip:+4687190123@ims.example asserted=+4687190123"/>
  </action></nop>

  <!-- Originating, through a transit function. A foreign identity gives way to the main number. -->
  <nop condexec="orig_transit"><action>
    <assignstr assign_to="uri" value="sip:+46701234567@ims.example;user=phone"/>
    <assignstr assign_to="from" value="+4687190123"/>
    <assignstr assign_to="route" value="Route: &lt;sip:[remote_ip]:[remote_port];transport=[transport];lr;orig&gt;, &lt;sip:transit@[next];transport=[transport];lr&gt;"/>
    <assignstr assign_to="header1" value="P-Asserted-Identity: &lt;sip:+4699999999@ims.example;user=phone&gt;"/>
    <assignstr assign_to="header2" value="P-Served-User: &lt;sip:acme@ims.example&gt;"/>
    <assignstr assign_to="expect" value="uri=sip:+46701234567@ims.example;user=phone routes=sip:transit@[next],, served=sip:acme@ims.example asserted=+4687190000"/>
  </action></nop>

  <!-- Originating, from an address among the PBX's sources. It can act only as itself, and its From is asserted. -->
  <nop condexec="orig_pbx"><action>
    <assignstr assign_to="uri" value="sip:+46701234567@ims.example;user=phone"/>
    <assignstr assign_to="from" value="+4687190123"/>
    <assignstr assign_to="route" value="Route: &lt;sip:[remote_ip]:[remote_port];transport=[transport];lr&gt;, &lt;sip:discarded@[next];transport=[transport];lr&gt;"/>
    <assignstr assign_to="header1" value="P-Served-User: &lt;sip:globex@ims.example&gt;;sescase=term"/>
    <assignstr assign_to="header2" value="P-Profile-Key: &lt;sip:+463150!.*!@ims.example&gt;"/>
    <assignstr assign_to="expect" value="uri=sip:+46701234567@ims.example;user=phone routes=sip:[next],, served= asserted=+4687190123"/>
  </action></nop>

  <send retrans="500"><![CDATA[
    INVITE [$uri] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-invite-[pid]-[call_number]
    Max-Forwards: 70
    [$route]
    From: <sip:[$from]@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <[$uri]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:caller@[local_ip]:[local_port];transport=[transport]>
    [$header1]
    [$header2]
    [$header3]
    X-Expect: [$expect]
    X-Near-Leg: [call_id] [local_ip]:[local_port]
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
  <recv response="100"/>
  <recv response="180"><action>
    <ereg regexp=";tag=" search_in="hdr" header="To:" check_it="true" assign_to="seen"/>
  </action></recv>
  <recv response="200" rrs="true"><action>
    <ereg regexp="o=callee 1 1 .*a=rtpmap:8 PCMA/8000" search_in="msg" check_it="true" assign_to="seen"/>
    <!-- The far leg's tag stays on the far leg. -->
    <ereg regexp="tag=callee-" search_in="msg" check_it_inverse="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [routes]
    From: <sip:[$from]@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <[$uri]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <pause milliseconds="50"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [routes]
    From: <sip:[$from]@ims.example;user=phone>;tag=caller-[pid]-[call_number]
    To: <[$uri]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"><action>
    <ereg regexp="2 BYE" search_in="hdr" header="CSeq:" check_it="true" assign_to="seen"/>
  </action></recv>
  <Reference variables="seen"/>
</scenario>
