# A surgery that sends calls to a mobile when it is busy.
id: almgren-dental
identity: sip:almgren-dental@ims.example
main_number: +46 40 628 04 00
numbers: [+46406280400..+46406280499]
admission: {total: 40}
diversion:
  rules:
    - {id: on-call, when: [busy], target: +46 70 174 06 05, notify_caller: true}
routes:
  - id: main
    via: ["sip:{{town}};lr"]
