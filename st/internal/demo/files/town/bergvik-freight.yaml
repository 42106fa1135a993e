# A haulier that calls abroad, but may not call premium numbers.
id: bergvik-freight
identity: sip:bergvik-freight@ims.example
main_number: +46 31 390 06 00
numbers: [+46313900600..+46313900699]
admission: {total: 60}
barring:
  barred_categories: [premium]
routes:
  - id: harbour
    via: ["sip:{{town}};lr"]
  - id: depot
    via: ["sip:{{town}};lr"]
    standby: true
