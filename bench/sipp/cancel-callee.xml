<?xml version="1.0" encoding="UTF-8"?>
<!--
  The far end of cancel-caller.xml.
-->
<scenario name="cancel-callee">
  <recv request="INVITE"><action>
    <ereg regexp="o=caller 1 1 .*a=rtpmap:8 PCMA/8000" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="Via:" check_it="true" assign_to="via"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="To:" check_it="true" assign_to="local"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="CSeq:" check_it="true" assign_to="cseq"/>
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
  <recv request="CANCEL"><action>
    <!-- A CANCEL has its INVITE's Via and To. -->
    <ereg regexp="[^ ].*" search_in="hdr" header="Via:" check_it="true" assign_to="cancel_via"/>
    <ereg regexp="[^ ].*" search_in="hdr" header="To:" check_it="true" assign_to="cancel_to"/>
    <assignstr assign_to="pair" value="[$via] [$local] = [$cancel_via] [$cancel_to]"/>
    <ereg regexp="^(.*) = \1$" search_in="var" variable="pair" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=callee-[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    SIP/2.0 487 Request Terminated
    Via: [$via]
    [last_From:]
    To: [$local];tag=callee-[pid]-[call_number]
    [last_Call-ID:]
    CSeq: [$cseq]
    Content-Length: 0
  ]]></send>
  <recv request="ACK"><action>
    <ereg regexp="tag=callee-" search_in="hdr" header="To:" check_it="true" assign_to="seen"/>
  </action></recv>
  <Reference variables="seen"/>
</scenario>
