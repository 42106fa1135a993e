version: 1
id: acme
identity: sip:acme@ims.example
mode: static
main_number: "+4687190000"
numbers: ["+468719!.*!"]
routes:
  - id: main
    via: ["sip:127.0.0.1:5080;lr"]
