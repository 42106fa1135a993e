package config

import (
	"strings"
	"testing"
	"testing/fstest"
)

func TestHSSSettings(t *testing.T) {
	const file = `domain: ims.example
sip: {listen: ["udp://127.0.0.1"]}
profiles: {source: hss}
diameter: {host: st.ims.example, realm: ims.example}
hss: {peers: ["tcp://127.0.0.1:3868"]}
`
	load := func(text string) (*Node, error) {
		return LoadFS(fstest.MapFS{"node.yaml": {Data: []byte(text)}}, "node.yaml")
	}
	if _, err := load(file); err != nil {
		t.Fatal(err)
	}
	for _, c := range [][3]string{
		{"host: st.ims.example, ", "", "node.yaml:4: diameter.host: is required"},
		{"realm: ims.example", "realm: a b", `node.yaml:4: diameter.realm: "a b" is not a domain name`},
		{"diameter: {", "diameter: {watchdog: 5s, ", "node.yaml:4: diameter.watchdog: "},
		{"diameter: {", "diameter: {tls: {ca: ca.pem}, ", "node.yaml:4: diameter.tls: is read only for a tls:// peer"},
		{`"tcp://127.0.0.1:3868"`, "", "node.yaml:5: hss.peers: is required"},
		{"tcp://", "sctp://", "node.yaml:5: hss.peers[0]: "},
		{`3868"`, `3868", "TCP://127.0.0.1:3868"`, "node.yaml:5: hss.peers[1]: tcp://127.0.0.1:3868 is a duplicate"},
		{"hss: {", "hss: {referral_indication: TrunklinePBX, ", "node.yaml:5: hss.referral_indication: is the same"},
		{"hss: {", "hss: {cache: {size: 0}, ", "node.yaml:5: hss.cache.size: "},
		{"source: hss", "source: embedded", `node.yaml:5: hss: is read only with "source: hss"`},
	} {
		if _, err := load(strings.Replace(file, c[0], c[1], 1)); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q for %q the error is %v, want %s", c[1], c[0], err, c[2])
		}
	}
}
