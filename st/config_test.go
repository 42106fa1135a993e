package st

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

// loadEdited loads the files of the rig, edited as by [startRig], for no real socket.
func loadEdited(t *testing.T, edits ...string) *Config {
	t.Helper()
	edit := strings.NewReplacer(append(edits, "$CORE", "127.0.0.1:5070", "$PBX", "127.0.0.1:5080", "$SPARE", "127.0.0.1:5090")...)
	cfg, err := LoadConfigFS(fstest.MapFS{
		"node.yaml": {Data: []byte(edit.Replace(nodeFile))}, "pbx/acme.yaml": {Data: []byte(edit.Replace(pbxFile))},
	}, "node.yaml")
	must(t, err)
	return cfg
}

func TestWarnings(t *testing.T) {
	var manyRoutes strings.Builder
	for i := range maxRouteWarnings + 5 {
		fmt.Fprintf(&manyRoutes, "\n  - {id: r%d, via: [\"sip:192.0.2.1\"]}", i)
	}
	for name, tc := range map[string]struct {
		edits []string
		count int
		last  string
	}{
		"sound":             {nil, 0, ""},
		"no licence":        {[]string{"licence: {calls: 100}", ""}, 1, "there is no licence"},
		"expired":           {[]string{"calls: 100", "calls: 100, expires: 2001-02-03"}, 1, "expired at 2001-02-04T00:00:00Z"},
		"no transit":        {[]string{`transit: ["sip:$CORE;lr"]`, ""}, 1, "set routing.transit"},
		"no PBX":            {[]string{pbxFile, ""}, 1, "there is no PBX"},
		"untrusted transit": {[]string{"$CORE", "[2001:db8::1]"}, 1, "routing.transit leads to [2001:db8::1]:5060"},
		"untrusted route":   {[]string{"$PBX", "192.0.2.1;transport=tls"}, 1, `route "main" of PBX "acme" leads to 192.0.2.1:5061`},
		"untrusted maddr":   {[]string{"$PBX", "pbx.example;maddr=192.0.2.1"}, 1, "leads to 192.0.2.1:5060"},
		"source's port":     {[]string{"$PBX", "192.0.2.1:5062", "routes:", "sources: [192.0.2.1:5060]\nroutes:"}, 1, "leads to 192.0.2.1:5062"},
		"route to a source": {[]string{"$PBX", "192.0.2.1", "routes:", "sources: [192.0.2.1:5060]\nroutes:"}, 0, ""},
		"route to a name":   {[]string{"$PBX", "pbx.example"}, 0, ""},
		"a later hop":       {[]string{`$PBX;lr"`, `127.0.0.1;lr", "sip:192.0.2.1;lr"`}, 0, ""},
		"dynamic":           {dynamicEdits, 0, ""},
		"all blocked":       {[]string{"id: main", "id: main, blocked: true"}, 1, `every route of PBX "acme" is blocked`},
		"many":              {[]string{"routes:", "routes:" + manyRoutes.String()}, maxRouteWarnings + 1, "and 5 more"},
	} {
		warnings := loadEdited(t, tc.edits...).Warnings()
		if len(warnings) != tc.count || tc.count > 0 && !strings.Contains(warnings[tc.count-1], tc.last) {
			t.Errorf("%s: got %q, want %d ending with %q", name, warnings, tc.count, tc.last)
		}
	}
}

func TestAnEngineRunsTheServicesAndRepeatsItself(t *testing.T) {
	const invite = "INVITE tel:+4687190123 SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1\r\nMax-Forwards: 70\r\n" +
		"From: <tel:+46701234567>;tag=1\r\nTo: <tel:+4687190123>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\nContact: <sip:127.0.0.1:5070>\r\n\r\n"
	sentToPBX := func(secret byte) (text string) {
		network := sim.NewNetwork(1, func(_ int, net b2bua.Network) *b2bua.Engine {
			return loadEdited(t).NewEngine(net, [32]byte{secret}, nil)
		})
		network.Listen(parser.NewFlow(parser.UDP, netip.AddrPortFrom(loopback, 5080)), func(p sim.Packet) { text = string(p.Text) })
		network.Send([]byte(invite), parser.NewFlow(parser.UDP, netip.AddrPortFrom(loopback, 5070)))
		network.Run(0)
		return text
	}
	contains(t, sentToPBX(1), "INVITE sip:+4687190123@ims.example;user=phone ")
	equal(t, "the same secret's INVITE", sentToPBX(1), sentToPBX(1))
	equal(t, "another secret giving the same INVITE", sentToPBX(1) == sentToPBX(2), false)
}
