# A PBX behind the IMS core, with a wildcarded number series.
id: acme
identity: sip:acme@ims.example
domain: pbx.acme.example
main_number: +46 8 719 00 00
numbers: ["+468719![0-9]{4}!"]
mcid: true
routes:
  - id: main
    via: ["sip:{{peer "Acme PBX"}};lr"]
barring:
  barred_categories: [premium, satellite]
diversion:
  rules:
    - {id: mobile, when: [busy], target: +46 70 555 00 00, notify_caller: true}
