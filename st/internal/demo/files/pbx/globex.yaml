# A PBX with a range of numbers and a standby route, which may call only from its own numbers.
id: globex
identity: sip:globex@ims.example
main_number: +46 31 500 000
numbers: [+4631500000..+4631500999]
caller_identity: reject
advice_of_charge: [setup, end]
routes:
  - id: east
    via: ["sip:{{peer "Globex east"}};lr"]
  - id: west
    via: ["sip:{{peer "Globex west"}};lr"]
    standby: true
