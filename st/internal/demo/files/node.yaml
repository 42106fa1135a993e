# The demo's node. Port 0 lets the system choose; a real node would use 5060 and 8060.
domain: ims.example
start: unlocked
licence:
  calls: 1000

sip:
  listen:
    - udp://127.0.0.1:0
    - tcp://127.0.0.1:0
  trusted_peers: [127.0.0.1]

overload:
  max_delay: 1m # so that a busy machine sheds none of the demo's calls; the default is 100ms

admin:
  listen: 127.0.0.1:0

profiles:
  source: hss # a simulated one, which is given the PBXs in pbx/ when the demo starts

diameter:
  host: st.ims.example
  realm: ims.example
  request_timeout: 10s # for a busy machine; the default is 1s

hss:
  peers: ["{{hss}}"]
  max_wait: 10s # likewise; the default is 4s

charging:
  peers: ["{{cdf}}"] # a simulated CDF
  files: {dir: calls, max_age: 1m} # in the data directory

routing:
  transit: ["sip:{{peer "Transit"}};lr"]
  reselect: true # a call whose route fails tries another

numbering:
  emergency: ["112"]
  profiles:
    - {name: sweden, contexts: ["+46"], country_code: "46", national_prefix: "0", international_prefix: "00"}

advice_of_charge:
  currency: SEK
  tariffs:
    - {prefixes: ["+44"], setup: 0.45, rate: 1.90}

barring:
  categories:
    premium: {numbers: ["+46900", "+46944"]}
    satellite: {numbers: ["+882"]}

announcements:
  server:
    h248: "{{mrfp}}" # a simulated media server
    listen: 127.0.0.1:0
    timeout: 20s # for a busy machine; the default is 2s
  catalogue:
    not-allowed: {audio: [42]}
  categories:
    - {category: satellite, announcement: not-allowed}
