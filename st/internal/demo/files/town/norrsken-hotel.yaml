# A hotel with few lines, so some callers find it busy.
id: norrsken-hotel
identity: sip:norrsken-hotel@ims.example
main_number: +46 980 319 200
numbers: [+46980319200..+46980319299]
admission: {total: 8}
routes:
  - id: reception
    via: ["sip:{{town}};lr"]
