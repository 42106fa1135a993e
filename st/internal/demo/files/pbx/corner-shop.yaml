# A plain PBX with no IMS core in front of it, known by the address that it calls from.
id: corner-shop
identity: sip:corner-shop@ims.example
main_number: +46 40 123 400
sources: ["{{peer "Corner shop"}}"]
routes:
  - id: main
    via: ["sip:{{peer "Corner shop"}};lr"]
admission: {total: 1} # it has one line
