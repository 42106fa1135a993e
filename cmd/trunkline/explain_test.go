package main

import "testing"

func TestExplain(t *testing.T) {
	s := newShell(t).withFiles()
	s.write("invite.txt", "\nINVITE tel:+4699 SIP/2.0\nVia: SIP/2.0/UDP a.invalid;branch=z9hG4bK1\nFrom: <tel:+1>;tag=1\nTo: <tel:+4699>\nCall-ID: 1\nCSeq: 1 INVITE\n")
	s.run("explain --config node.yaml --from +441234567890 --to 08-719-00-00", 0, "to PBX acme", "Result: sent to udp://127.0.0.1:9", "Read from files")
	s.run("explain --config node.yaml --message invite.txt --json", 0, `"status": 404`)
	s.run("explain --config node.yaml --to +4687190000", exitUsage, "--from")
	s.run("explain --config node.yaml --message none.txt", exitFailed, "none.txt")
}
