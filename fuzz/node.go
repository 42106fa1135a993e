package fuzz

import "testing/fstest"

// nodeFiles have every service in use. A plain call to or from acme passes them all.
var nodeFiles = fstest.MapFS{
	"node.yaml": {Data: []byte(`domain: ims.example
start: unlocked
licence: {calls: 1000}
sip: {listen: "udp://127.0.0.1:5060", trusted_peers: 127.0.0.1}
profiles: {source: files, dir: pbx}
numbering:
  emergency: "112"
  profiles:
    - name: sweden
      contexts: ["+46", ims.example]
      country_code: "46"
      national_prefix: "0"
      international_prefix: "00"
      area_codes: ["8", "31"]
      service_numbers: "1177"
      rules: [{prefix: "90200", max_length: 5, strip: 5, prepend: "+46771990200"}]
carrier_select:
  access_code: "95"
  carriers:
    - {name: alpha, code: "11", id: D011, domain: alpha.example}
    - {name: beta, code: "22", id: D022, domain: beta.example, disallowed: "+1"}
barring:
  incoming: {black_list: ["+4670666", spam]}
  outgoing: {black_list: "+882", white_list: {numbers: "+4620", domains: "*.help.example"}}
  diversion: {black_list: "+46939"}
  categories: {premium: {numbers: "+46900"}}
diversion: {max: 3, as_chaining: true, notify_on_deflection: true}
identity: {restricted_numbers: "+467099", screen_from: true, denormalize_from: true, reason_indication: true}
advice_of_charge:
  currency: SEK
  interval: 3m
  tariffs: [{prefixes: "+46", setup: 0.45, rate: 0.29, first_increment: 60s, increment: 1s}, {prefixes: "+4620", free: true}]
session: {expires: 30m}
routing: {transit: "sip:127.0.0.1:5090;lr", reselect: true}
`)},
	"pbx/all.yaml": {Data: []byte(`id: acme
identity: sip:acme@ims.example
main_number: "+4687190000"
numbers: "+468719!.*!"
routes: [{id: a, via: "sip:127.0.0.1:5080;lr"}, {id: b, via: "sip:two.example;lr", standby: true}]
barring:
  barred_categories: premium
  incoming: [{id: no-uk, when: {numbers: "+44"}, action: bar}]
  outgoing: [{id: no-video, when: {media: video}, action: bar}]
carrier: {select: true}
advice_of_charge: [setup, during, end]
diversion: {deflection: true}
---
id: direct
identity: sip:direct@ims.example
main_number: "+4631500000"
sources: 192.0.2.7
advice_of_charge: [setup, during, end]
headers: {to_pbx: {drop: Subject}, from_pbx: {add: "X-Site: 1"}}
routes: {id: a, via: "sip:192.0.2.7;transport=tcp"}
carrier: {select: true, preselect: {local: alpha, remote: beta}}
presentation: {oip: override, tip: none, oir: {mode: default_restricted, level: all}}
private_network: {domain: direct.example, break_in: {numbers: "+4615"}, break_out: {numbers: "+4670"}}
---
id: small
identity: sip:small@ims.example
main_number: "+4611100000"
routes: {id: a, via: "sip:127.0.0.1:5083;lr"}
admission: {total: 2, originating: 1, terminating: 1}
barring: {reject_anonymous: true}
carrier: {preselect: {remote: alpha}}
presentation: {oir: {mode: permanent}, tir: {mode: permanent, level: all}}
diversion:
  deflection: true
  rules:
    - {when: [busy, no_answer], no_reply: 5s, target: "0705550000", notify_caller: true, reveal_identity_to_caller: false}
    - {when: not_reachable, target: "sip:desk@two.example"}
---
id: moved
identity: sip:moved@ims.example
main_number: "+4613100000"
routes: {id: a, via: "sip:127.0.0.1:5084;lr"}
diversion: {rules: [{target: "tel:+4611100000", notify_caller: true}]}
`)},
}
