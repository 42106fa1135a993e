# What version1.xml means. Neither file may change: an HSS holds documents like it.
id: acme
identity: sip:acme@ims.example
mode: static
domain: acme.example
main_number: "+4687190000"
numbers: ["+468719!.*!", "+4631600100..+4631600199"]
caller_identity: reject
blocked: true
sources: [192.0.2.0/28]
calls_per_second: 50
headers:
  to_pbx: {drop: [P-Charging-Vector], add: ["X-Trunk: <a & b>"]}
  from_pbx: {drop: [User-Agent], add: ["X-Site: north"]}
routes:
  - {id: main, via: ["sip:192.0.2.1;lr", "sip:192.0.2.10;lr"]}
  - {id: spare, identity: "sip:spare@ims.example", via: ["sip:192.0.2.11;lr"], standby: true, blocked: true}
trusted: true
numbering: {area_code: "8"}
admission: {total: 30, originating: 0, terminating: 20, enterprise: {total: 25, originating: 5, terminating: 15}}
carrier: {select: true, preselect: {local: north, remote: south}}
barring:
  reject_anonymous: true
  barred_categories: [premium]
  operator: {barred_categories: [adult], permitted_categories: [free], diversion_barred_categories: [L_International]}
  incoming:
    - id: night
      action: bar
      when:
        identities: ["sip:bob@example.com"]
        numbers: ["+44"]
        domains: [spam.example]
        except: ["+4420"]
        anonymous: true
        diverted: false
        media: [video]
        validity: [{from: "2030-01-01T00:00:00Z", until: "2031-01-01T00:00:00+01:00"}]
    - {id: named, deactivated: true, action: allow, when: {anonymous: false, diverted: true}}
  outgoing:
    - id: night
      action: bar
      when:
        carrier: [north, south]
        media: [audio, video]
        validity: [{from: "2030-01-01", until: "2030-12-31", days: mon-fri, hours: "19:00-07:00", time_zone: Europe/Stockholm}]
diversion:
  deflection: true
  bulk_rerouting:
    active: true
    target: "+46701234567"
    notify_caller: true
    reveal_identity_to_caller: false
    reveal_served_user_identity_to_caller: true
    reveal_identity_to_target: false
  rules:
    - {when: [busy, no_answer], no_reply: 20s, target: "sip:voicemail@ims.example", reveal_identity_to_target: false}
    - {id: down, when: [not_reachable], target: "tel:+46701234567", notify_caller: true, reveal_identity_to_caller: true}
    - {id: away, deactivated: true, when: [not_registered], target: "tel:+46701234567", reveal_served_user_identity_to_caller: false}
presentation:
  oip: override
  tip: none
  oir: {mode: permanent, level: all}
  tir: {mode: default_presented, level: id}
private_network:
  domain: campus.example
  break_in: {numbers: ["+468719"], except: ["+4687199"]}
  break_out: {numbers: ["0"], except: ["00"]}
