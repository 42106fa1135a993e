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
  <admission>
    <total>30</total>
  </admission>
</pbx>
