<?xml version="1.0" encoding="UTF-8"?>
<!--
  The far end of routing-caller.xml.
-->
<scenario name="routing-callee">
  <recv request="INVITE"><action>
    <ereg regexp="o=caller 1 1 .*a=rtpmap:8 PCMA/8000" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="^ *69$" search_in="hdr" header="Max-Forwards:" check_it="true" assign_to="seen"/>
    <ereg regexp="P-Profile-Key: " search_in="msg" check_it_inverse="true" assign_to="seen"/>

    <!-- The far leg has its own Via, tag, Call-ID and Contact. -->
    <ereg regexp="z9hG4bK-invite-|tag=caller-" search_in="msg" check_it_inverse="true" assign_to="seen"/>
    <ereg regexp="X-Near-Leg: ([^ ]+) ([0-9.:]+)" search_in="msg" check_it="true" assign_to="seen,near_id,near_address"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="Call-ID:" check_it="true" assign_to="id"/>
    <ereg regexp="[[:cntrl:]]Contact: *&lt;sip:([^@&gt;]*@)?([0-9.:]+)" search_in="msg" check_it="true" assign_to="seen,seen,address"/>
    <assignstr assign_to="pairs" value="|[$near_id]=[$id]|[$near_address]=[$address]|"/>
    <ereg regexp="[|]([^|]+)=\1[|]" search_in="var" variable="pairs" check_it_inverse="true" assign_to="seen"/>

    <!-- What came must be what the caller said to expect. -->
    <ereg regexp="[^ ].*" search_in="hdr" header="X-Expect:" check_it="true" assign_to="expect"/>
    <ereg regexp="^INVITE ([^ ]+)" search_in="msg" check_it="true" assign_to="seen,uri"/>
    <ereg regexp="[[:cntrl:]]Route: *&lt;([^;&gt;]*)" search_in="msg" assign_to="seen,route1"/>
    <ereg regexp="[[:cntrl:]]Route: *&lt;[^&gt;]*&gt;(,|.*[[:cntrl:]]Route:) *&lt;([^;&gt;]*)" search_in="msg" assign_to="seen,seen,route2"/>
    <ereg regexp="[[:cntrl:]]Route: *&lt;[^&gt;]*&gt;((,|.*[[:cntrl:]]Route:) *&lt;[^&gt;]*&gt;){2}" search_in="msg" assign_to="seen,route3"/>
    <ereg regexp="P-Served-User: *&lt;([^&gt;]*)" search_in="msg" assign_to="seen,served"/>
    <ereg regexp="P-Asserted-Identity:[^&lt;]*&lt;[a-z]+:([+0-9]+)" search_in="msg" assign_to="seen,asserted"/>
    <assignstr assign_to="verdict" value="want [$expect] got uri=[$uri] routes=[$route1],[$route2],[$route3] served=[$served] asserted=[$asserted]"/>
    <ereg regexp="^want (.*) got \1$" search_in="var" variable="verdict" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=callee-[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:callee@[local_ip]:[local_port];transport=[transport]>
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=callee-[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:callee@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=callee 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000
  ]]></send>
  <recv request="ACK"><action>
    <ereg regexp="tag=callee-" search_in="hdr" header="To:" check_it="true" assign_to="seen"/>
  </action></recv>
  <recv request="BYE"><action>
    <ereg regexp="tag=callee-" search_in="hdr" header="To:" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
