# A PBX that registers with the IMS core. Its route has an identity instead of an address.
id: initech
mode: dynamic
identity: sip:initech@ims.example
main_number: +46 18 600 000
numbers: ["+4618600!.*!"]
routes:
  - id: office
    identity: sip:initech-office@ims.example
