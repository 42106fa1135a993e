package pbx

import (
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

func TestCompileRefuses(t *testing.T) {
	series := func(text string) func(*Document) { return func(d *Document) { d.Numbers = []string{text} } }
	via := func(text string) func(*Document) { return func(d *Document) { d.Routes[0].Via = []string{text} } }
	add := func(text string) func(*Document) { return func(d *Document) { d.Headers.ToPBX.Add = []string{text} } }
	drop := func(text string) func(*Document) {
		return func(d *Document) { d.Headers.FromPBX.Drop = []string{text} }
	}
	for _, c := range []struct {
		edit func(*Document)
		want string
	}{
		{func(d *Document) { d.ID = "" }, "id: is required"},
		{func(d *Document) { d.ID = "../a" }, "is not an id"},
		{func(d *Document) { d.ID = "ａｃｍｅ" }, "is not an id"},
		{func(d *Document) { d.Mode = "Dynamic" }, "routes[0].via: is for a static PBX"},
		{func(d *Document) { d.Routes[0].Identity = "sip:r@a.example" }, "routes[0].identity: is for a PBX that registers"},
		{registers(""), "routes[0].identity: is required"},
		{registers("sip:+46!.*!@a.example"), "is wildcarded"},
		{registers("sip:r@a.example\r\nX: y"), "is not one SIP URI"},
		{registers("sip:r@a.example", "sip:%72@A.example"), `routes[1].identity: route "r0" has the same identity`},
		{registers("sip:+461@a.example", "sip:+461@b.example"), "routes[1].identity: "},
		{func(d *Document) { d.CallerIdentity = "rejekt" }, `the nearest is "reject"`},
		{func(d *Document) { d.Identity = "tel:+461" }, "is not a SIP URI"},
		{func(d *Document) { d.Identity = "sip:+46!.*!@a.example" }, "is wildcarded"},
		{func(d *Document) { d.Domain = "a.example\r\nX: y" }, "domain: "},
		{func(d *Document) { d.Domain = "10.0.0.256" }, "not a host name"},
		{func(d *Document) { d.MainNumber = "4.68E+9" }, "scientific notation"},
		{func(d *Document) { d.CallsPerSecond = -1 }, "calls_per_second"},
		{func(d *Document) { d.Sources = []string{"pbx.example"} }, "sources[0]: "},
		{func(d *Document) { d.Routes = nil }, "routes: is required"},
		{func(d *Document) { d.Routes = make([]RouteDocument, 65) }, "the most is 64"},
		{func(d *Document) { d.Routes = append(d.Routes, d.Routes[0]) }, "routes[1].id: this PBX already has"},
		{func(d *Document) { d.Routes[0].Via = nil }, "routes[0].via: is required"},
		{via("127.0.0.1:5060"), "must start with sip"},
		{via("<sip:a.example>, <sip:b.example>"), "is not one SIP URI"},
		{via("sip:a.example;lr\r\nX: y"), "is not one SIP URI"},
		{via("sip:a.example:99999"), "routes[0].via[0]: "},
		{via("sip:a.example;transport=sctp"), "is not one of udp, tcp, tls"},
		{series("+46100..+4619"), "differ in length"},
		{series("+462..+461"), "ends before it starts"},
		{series("+4631600100-+4631600199"), "two dots"},
		{series("+468719*"), `between two "!"`},
		{series("08719!.*!"), "start it with +"},
		{series("+46!(!"), "missing closing )"},
		{series("+46![a-z]+!"), "matches no number"},
		{series("+46!.*!x"), "only digits after"},
		{series("+4!.*(0.{8}0|1.{8}1|2.{8}2|3.{8}3).*!"), "too complex"},
		{add("X-A"), `write "Name: value"`},
		{add("X-A: b\r\nVia: c"), "line break"},
		{add("X A: b"), "not a header name"},
		{add("i: b"), "Call-ID cannot be"},
		{drop("RSEQ"), "RSeq cannot be"},
		{drop("X-*"), "looks like a pattern"},
	} {
		doc := document("a", 1)
		c.edit(doc)
		if _, errs := Compile(doc, "ims.example", testServices); len(errs) != 1 || !strings.Contains(errs.Error(), c.want) {
			t.Errorf("got %v; want %s", errs, c.want)
		}
	}
}

func TestProfileIsReadyForHeaders(t *testing.T) {
	doc := document("a", 1)
	doc.Routes[0].Via = []string{"<SIP:ibcf.example;lr>", "sips:[2001:db8::1]:5071"}
	doc.Headers.ToPBX = HeaderRulesDocument{Drop: []string{"Subject", "x-secret"}, Add: []string{"X-Trunk :  a: b "}}
	p := compile(t, doc)
	if got := string(p.Routes[0].Via); got != "<sip:ibcf.example;lr>, <sips:[2001:db8::1]:5071>" {
		t.Errorf("Route: %s", got)
	}
	if h := p.ToPBX.Add[0]; string(h.Name) != "X-Trunk" || string(h.Value) != "a: b" || len(p.FromPBX.Drop)+len(p.FromPBX.Add) > 0 {
		t.Errorf("added %s: %s", h.Name, h.Value)
	}
	for name, want := range map[string]bool{"s": true, "SUBJECT": true, "X-Secret": true, "X-Other": false, "Allow": false} {
		if p.ToPBX.Drops(parser.HeaderNamed([]byte(name)), []byte(name)) != want {
			t.Errorf("drops %s: want %v", name, want)
		}
	}
}

var testServices = func() *Services {
	services := DefaultServices()
	_ = services.Compile() // the defaults have no fault
	return &services
}()
