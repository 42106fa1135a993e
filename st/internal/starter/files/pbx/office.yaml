# A PBX. For another, copy this file and give it its own id, identity, numbers
# and addresses. The manual's services directory has barring, diversion and more.
id: office
identity: {{print "sip:office@" .Domain | quote}}

# Calls to this number go to the PBX. It also stands in for any caller's
# number that the PBX does not hold.
main_number: {{quote .Number}}

# Its other numbers, singly or as ranges:
# numbers: ["+12025550150", "+12025550160..+12025550199"]

# What comes from these addresses is a call from this PBX, with no password.
sources:
  - {{quote .Source}}

# Where calls to the PBX are sent. Add a route with "standby: true" for failover.
routes:
  - id: main
    via:
      - {{print "sip:" .PBX ";lr" | quote}}
