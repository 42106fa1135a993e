<?xml version="1.0" encoding="UTF-8"?>
<referral xmlns="https://github.com/trunkline-sip/trunkline/ns/pbx" version="1">
  <main-identity>sip:acme@ims.example</main-identity>
</referral>
