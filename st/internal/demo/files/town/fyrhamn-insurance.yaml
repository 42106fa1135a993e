# A call centre that takes no calls from one range of numbers.
id: fyrhamn-insurance
identity: sip:fyrhamn-insurance@ims.example
main_number: +46 8 465 004 00
numbers: [+46846500400..+46846500499]
admission: {total: 80}
barring:
  incoming:
    - {id: no-cold-callers, when: {numbers: ["+441632960"]}, action: bar}
routes:
  - id: north
    via: ["sip:{{town}};lr"]
  - id: south
    via: ["sip:{{town}};lr"]
