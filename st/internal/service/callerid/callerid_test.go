package callerid_test

import (
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/callerid"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

var raceDetector bool

func TestNoAllocation(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector allocates")
	}
	cfg, err := wire.LoadConfig(wire.BaseNode, wire.Acme)
	if err != nil {
		t.Fatal(err)
	}
	const head = "INVITE tel:+461 SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <tel:+4687190123>;tag=1\r\n" +
		"To: <tel:+461>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\n"
	var m parser.Message
	var checker callerid.Checker
	for _, identities := range []string{"", "P-Asserted-Identity: <tel:+462>\r\n", "P-Asserted-Identity: <tel:+462>, <tel:+4687190123>, <tel:\r\n"} {
		text := []byte(head + identities + "\r\n")
		if err := m.Parse(text); err != nil {
			t.Fatal(err)
		}
		site := callerid.Site{PBX: cfg.PBXs.ByURI(&m.From.URI), All: cfg.PBXs, Domain: "ims.example"}
		if allocations := testing.AllocsPerRun(100, func() {
			_ = m.Parse(text)
			checker.Assert(&m, site)
			_ = m.Parse(text)
			checker.AssertConnected(&m, site)
		}); allocations != 0 {
			t.Errorf("%v allocations for %q", allocations, identities)
		}
	}
}
