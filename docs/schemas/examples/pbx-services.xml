<?xml version="1.0" encoding="UTF-8"?>
<pbx xmlns="https://github.com/trunkline-sip/trunkline/ns/pbx" version="1">
  <id>acme</id>
  <identity>sip:acme@ims.example</identity>
  <main-number>+4687190000</main-number>
  <number>+468719!.*!</number>
  <route>
    <id>main</id>
    <via>sip:192.0.2.10;lr</via>
  </route>
  <simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap" xmlns:cp="urn:ietf:params:xml:ns:common-policy">
    <originating-identity-presentation-restriction>
      <default-behaviour>presentation-not-restricted</default-behaviour>
    </originating-identity-presentation-restriction>
    <communication-diversion active="true">
      <NoReplyTimer>20</NoReplyTimer>
      <cp:ruleset>
        <cp:rule id="reception">
          <cp:conditions><no-answer/></cp:conditions>
          <cp:actions>
            <forward-to><target>tel:+46701234567</target></forward-to>
          </cp:actions>
        </cp:rule>
      </cp:ruleset>
    </communication-diversion>
    <incoming-communication-barring active="false">
      <cp:ruleset>
        <cp:rule id="no-spam">
          <cp:conditions>
            <cp:identity>
              <cp:many domain="spam.example"><cp:except id="sip:billing@spam.example"/></cp:many>
            </cp:identity>
          </cp:conditions>
          <cp:actions><allow>false</allow></cp:actions>
        </cp:rule>
      </cp:ruleset>
    </incoming-communication-barring>
  </simservs>
</pbx>
