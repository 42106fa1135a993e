//go:build !race

package conformance

import (
	"bytes"
	"cmp"
	"net/netip"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/registrar"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// warmCase is a call that must make no allocation.
type warmCase struct {
	name   string
	script []warmStep
	// node and pbx are appended to wire.BaseNode and wire.Acme.
	node, pbx string
	// edits are pairs of old and new text for the INVITE of parser/testdata.
	edits []string
	// prepare, if set, has its way with the shard before the first call.
	prepare func(*pbx.Index, *chain.Policy)
	// afterEach, if set, stands for a cluster, and has its turn after each message.
	afterEach func(*warmRig)
}

var asOriginating = dialling("+46705550123")

var warmCases = []warmCase{
	{name: "terminating", script: answeredCall},
	{name: "originating", script: answeredCall, edits: asOriginating},
	{name: "emergency", script: answeredCall, edits: []string{"INVITE " + extension, "INVITE urn:service:sos"}},
	{name: "PRACK", script: callWithPRACK},
	{name: "re-INVITE", script: callWithReinvite},
	{name: "cancelled", script: cancelledCall},
	{name: "busy", script: busyCall},
	{name: "refused", script: refusedCall("403"), pbx: "blocked: true\n"},
	{name: "malformed", script: refusedCall("400"), edits: []string{"Max-Forwards: 67", "Max-Forwards: many"}},
	{name: "header rules", script: answeredCall, pbx: `headers: {to_pbx: {drop: [Allow], add: ["X-Trunk: 1"]}}` + "\n"},
	{name: "dynamic and cached", script: answeredCall, prepare: registerAndCache},

	withServices("allowed in", answeredCall, ""),
	withServices("allowed out", answeredCall, "", dialling("0705550123")...),
	withServices("barred in", refusedCall("603"), "", "<tel:+46701234567>", "<tel:0706661234;phone-context=+46>"),
	withServices("barred out", refusedCall("603"), "", dialling("0900223")...),
	withServices("anonymous", refusedCall("433"), "", "Allow:", "Privacy: id\r\nAllow:"),
	withServices("diverted", divertedCall, ""),
	withServices("anonymized", answeredCall, "", "<sip:+46701234567@ims.example;user=phone>;tag", "<tel:+46709900>;tag", "<tel:+46701234567>", "<tel:+46709900>"),
	{name: "services/private caller", script: answeredCall, node: warmServices, edits: []string{"Allow:", "Privacy: id;user;header\r\nAllow:"}},
	withServices("restricted", answeredCall, "presentation: {oir: {mode: permanent}}\n", asOriginating...),
	withServices("carrier selected", answeredCall, "", dialling("95110705550123")...),
	withServices("carrier's domain", answeredCall, "", slices.Concat(asOriginating, []string{"+46705550123@ims", "+46705550123@beta"})...),
	withServices("emergency", answeredCall, "", dialling("9511112;phone-context=+46900")...),
	{name: "services/not admitted", script: refusedCall("486"), node: warmServices, pbx: warmSubscriber + "admission: {terminating: 0}\n"},
}

// warmServices and warmSubscriber are the services of the benchmark's node and PBX.
const (
	warmServices = `feature_tags: {primary: '+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel"'}
numbering:
  emergency: ["112"]
  profiles:
    - {name: sweden, contexts: ["+46", ims.example], country_code: "46", national_prefix: "0", international_prefix: "00", service_numbers: ["1177"]}
barring:
  incoming: {black_list: ["+4670666", spam]}
  outgoing: {black_list: ["+882"], white_list: {numbers: ["+4620"], except: ["+46209"], domains: ["*.help.example"]}}
  diversion: {black_list: ["+46939"]}
  categories: {premium: {numbers: ["+46900", "+46944", "+4620"], except: ["+469001"]}}
carrier_select:
  access_code: "95"
  carriers:
    - {name: alpha, code: "11", id: D011, domain: alpha.example}
    - {name: beta, code: "22", id: D022, domain: beta.example, disallowed: ["+1"]}
identity: {restricted_numbers: ["+467099"], exempt_numbers: ["+4670991"]}
`
	warmSubscriber = `barring:
  barred_categories: [premium]
  incoming:
    - {id: no-anonymous, when: {anonymous: true}, action: bar}
    - {id: no-uk, when: {numbers: ["+44"]}, action: bar}
    - {id: london-office, when: {identities: ["tel:+442079460000"]}, action: allow}
  outgoing: [{id: not-beta, when: {carrier: beta}, action: bar}]
carrier: {select: true}
diversion:
  deflection: true
  rules: [{id: outage, when: [not_reachable], target: "tel:+46705550000", notify_caller: true}]
`
)

func withServices(name string, script []warmStep, pbx string, edits ...string) warmCase {
	return warmCase{name: "services/" + name, script: script, node: warmServices, pbx: warmSubscriber + "admission: {total: 2000000}\n" + pbx, edits: edits}
}

func dialling(digits string) []string {
	return []string{"sescase=term", "sescase=orig", "INVITE sip:+4687190123", "INVITE sip:" + digits}
}

// cacheHits is a source that has everything in the index.
type cacheHits struct{ chain.Source }

func (cacheHits) Lookup(*parser.URI, *pbx.Profile, time.Time) chain.Verdict { return chain.Known }

func registerAndCache(index *pbx.Index, p *chain.Policy) {
	acme := index.ByID("acme")
	acme.Dynamic = true
	acme.Routes[0].State.Registration.Store(&pbx.Registration{Bindings: []pbx.Binding{{Preference: []byte(pick(1)), Since: sim.Epoch.AddDate(1, 0, 0), Expires: sim.Epoch.AddDate(1, 0, 0)}}})
	p.Connect(0, chain.Workers{Profiles: cacheHits{}, Registrar: registrar.New(registrar.Host{})})
}

// warmStep is a message to the node, and the methods and codes of what the node must then send.
type warmStep struct{ text, want string }

// The texts hold {n}, the number of the call, and the latest of the node's own
// choices: {call}, {from} and {branch} of its INVITE, {other} for the branch of
// its other requests, and {to} and {rseq} of its responses.
const (
	theInvite = ""
	// aMoment is no message: timers that are nearly due run.
	aMoment = "a moment"

	upstream = "Max-Forwards: 70\r\nFrom: \"Caller\" <sip:+46701234567@ims.example;user=phone>;tag=f{n}\r\nCall-ID: {n}@192.0.2.10\r\n"
	noBody   = "Content-Length: 0\r\n\r\n"
)

var (
	withSDP = "Content-Type: application/sdp\r\nContent-Length: " + strconv.Itoa(len(wire.SDP(1))) + "\r\n\r\n" + wire.SDP(1)

	invited = warmStep{theInvite, "100 INVITE"}
	ringing = warmStep{calleeSends("180", "{branch}", "1 INVITE", noBody), "180"}
	hangUp  = []warmStep{{callerSends("BYE", "9", "b", noBody), "200 BYE"}, {calleeSends("200", "{other}", "9 BYE", noBody), ""}}
	pickUp  = []warmStep{{calleeSends("200", "{branch}", "1 INVITE", withSDP), "200"}, {callerSends("ACK", "1", "a", noBody), "ACK"}}

	answeredCall  = slices.Concat([]warmStep{invited, ringing}, pickUp, hangUp) // 6 messages in, 7 out
	callWithPRACK = slices.Concat([]warmStep{
		invited,
		{calleeSends("183", "{branch}", "1 INVITE", "Require: 100rel\r\nRSeq: 1\r\n"+withSDP), "183"},
		{callerSends("PRACK", "2", "p", "RAck: {rseq} 1 INVITE\r\n"+noBody), "PRACK"},
		{calleeSends("200", "{other}", "2 PRACK", noBody), "200"},
	}, pickUp, hangUp)
	callWithReinvite = slices.Concat([]warmStep{invited}, pickUp, []warmStep{
		{callerSends("INVITE", "2", "r", "Contact: <sip:moved@192.0.2.10>\r\n"+withSDP), "100 INVITE"},
		{calleeSends("200", "{branch}", "2 INVITE", withSDP), "200"},
		{callerSends("ACK", "2", "s", noBody), "ACK"},
	}, hangUp)
	cancelledCall = []warmStep{
		invited, ringing,
		{strings.Replace(callerSends("CANCEL", "1", "i", noBody), ";tag={to}", "", 1), "200 487 CANCEL"},
		{calleeSends("200", "{branch}", "1 CANCEL", noBody), ""},
		{calleeSends("487", "{branch}", "1 INVITE", noBody), "ACK"},
		{callerSends("ACK", "1", "i", noBody), ""},
	}
	divertedCall = slices.Concat([]warmStep{
		invited, {calleeSends("500", "{branch}", "1 INVITE", noBody), "ACK 181 INVITE"}, ringing,
	}, pickUp, hangUp)
	busyCall = []warmStep{invited, {calleeSends("486", "{branch}", "1 INVITE", noBody), "ACK 486"}, {callerSends("ACK", "1", "i", noBody), ""}}
)

func refusedCall(status string) []warmStep {
	if status != "400" { // which keeps no state, and so has no 100
		status = "100 " + status
	}
	return []warmStep{{theInvite, status}, {callerSends("ACK", "1", "i", noBody), ""}}
}

// callerSends returns a request in the call. The branch of the INVITE is "i".
func callerSends(method, cseq, branch, rest string) string {
	return method + " " + nodeContact + " SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.21:5060;branch=z9hG4bK" + branch + "{n}\r\n" +
		upstream + "To: <" + extension + ">;tag={to}\r\nCSeq: " + cseq + " " + method + "\r\n" + rest
}

func calleeSends(status, branch, cseq, rest string) string {
	return "SIP/2.0 " + status + " Scripted\r\nVia: SIP/2.0/UDP 127.0.0.1:5060;branch=z9hG4bK" + branch + ";rport=5060\r\n" +
		"From: \"Caller\" <sip:+46701234567@ims.example;user=phone>;tag={from}\r\nTo: <" + extension + ">;tag=t{n}\r\n" +
		"Call-ID: {call}\r\nCSeq: " + cseq + "\r\nRecord-Route: <sip:scscf.ims.example;lr>\r\nContact: <sip:pbx@192.0.2.30>\r\n" + rest
}

// warmRig is one shard with its services, and a network and peers that do not allocate.
type warmRig struct {
	testing.TB
	engine *b2bua.Engine
	now    time.Time
	steps  []func()
	calls  int64
	after  func(*warmRig)

	n, call, from, branch, other, to, rseq []byte
	in, out, sent                          []byte
}

var (
	warmPeer    = parser.NewFlow(parser.UDP, netip.MustParseAddrPort("127.0.0.1:5070"))
	warmAddress = []byte("127.0.0.1:5060")
)

func newWarmRig(tb testing.TB, c warmCase) *warmRig {
	cfg, err := wire.LoadConfig(wire.BaseNode+c.node, wire.Acme+c.pbx)
	if err != nil {
		tb.Fatal(err)
	}
	file, err := os.ReadFile("../../../parser/testdata/ims-invite.sip")
	if err != nil {
		tb.Fatal(err)
	}
	numbered := []string{"7c1e9a40d3b25f68", "i{n}", "5d1f83a9", "f{n}", "6f0c2b7e-41d9-4a53-9c18-e27b5a90d4f1", "{n}"}
	invite := string(file)
	for edit := range slices.Chunk(slices.Concat(numbered, c.edits), 2) {
		if !strings.Contains(invite, edit[0]) {
			tb.Fatalf("the INVITE has no %q", edit[0])
		}
		invite = strings.Replace(invite, edit[0], edit[1], 1)
	}

	r := &warmRig{TB: tb, now: sim.Epoch, after: c.afterEach, out: make([]byte, parser.MaxMessage)}
	settings := chain.EngineConfig(cfg)
	settings.Transactions.Secret, settings.ReportChanges = [32]byte{1}, c.afterEach != nil
	policy := chain.NewPolicy(state.New(cfg, r.now))
	if c.prepare != nil {
		c.prepare(cfg.PBXs, policy)
	}
	r.engine = b2bua.NewEngine(settings, r, policy)
	for _, step := range c.script {
		r.steps = append(r.steps, r.compile(cmp.Or(step.text, invite), step.want))
	}
	return r
}

func (r *warmRig) compile(text, want string) func() {
	values := map[string]*[]byte{
		"{n}": &r.n, "{call}": &r.call, "{from}": &r.from, "{branch}": &r.branch, "{other}": &r.other, "{to}": &r.to, "{rseq}": &r.rseq,
	}
	var pieces []*[]byte
	for _, piece := range regexp.MustCompile(`\{\w+\}|[^{]+`).FindAllString(text, -1) {
		pieces = append(pieces, cmp.Or(values[piece], new([]byte(piece))))
	}
	return func() {
		r.in, r.sent = r.in[:0], r.sent[:0]
		for _, piece := range pieces {
			r.in = append(r.in, *piece...)
		}
		if text == aMoment {
			r.engine.Advance(r.now.Add(time.Millisecond))
		} else {
			r.engine.Receive(r.now, r.in, warmPeer)
			r.engine.Advance(r.now)
		}
		if r.after != nil {
			r.after(r)
		}
		if string(bytes.TrimSpace(r.sent)) != want {
			r.Fatalf("the node sent %q, want %q, for\n%s", r.sent, want, r.in)
		}
	}
}

// place makes calls, with a pause after each.
func (r *warmRig) place(calls int, pause time.Duration) {
	for range calls {
		r.calls++
		r.n = strconv.AppendInt(r.n[:0], 1e15+r.calls, 10)
		for _, step := range r.steps {
			step()
		}
		r.now = r.now.Add(pause)
	}
}

// mallocs counts the allocations of calls. AllocsPerRun would round a rare one down to none.
func (r *warmRig) mallocs(calls int, pause time.Duration) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	r.place(calls, pause)
	runtime.ReadMemStats(&after)
	return after.Mallocs - before.Mallocs
}

// warm makes calls until the tables stop growing, which is once 64*T1 has passed.
func (r *warmRig) warm(pause time.Duration) { r.place(int(40*time.Second/pause), pause) }

func (r *warmRig) Send(msg []byte, _ parser.Flow) {
	name, isResponse := bytes.CutPrefix(msg, []byte("SIP/2.0 "))
	name = name[:bytes.IndexByte(name, ' ')]
	r.sent = append(append(r.sent, name...), ' ')
	switch {
	case string(name) == "INVITE":
		copyField(&r.branch, msg, "=z9hG4bK", ';')
		copyField(&r.call, msg, "Call-ID: ", '\r')
		copyField(&r.from, msg, ";tag=", '\r')
	case !isResponse:
		copyField(&r.other, msg, "=z9hG4bK", ';')
	case string(name) != "100":
		copyField(&r.to, msg, "3@ims.example;user=phone>;tag=", '\r')
		if string(name) == "183" {
			copyField(&r.rseq, msg, "RSeq: ", '\r')
		}
	}
}

func copyField(dst *[]byte, msg []byte, after string, end byte) {
	if _, value, found := bytes.Cut(msg, []byte(after)); found {
		*dst = append((*dst)[:0], value[:bytes.IndexByte(value, end)]...)
	}
}

func (r *warmRig) Locate(dst []parser.Flow, _ *parser.URI, _, _ uint64) ([]parser.Flow, bool) {
	return append(dst, warmPeer), false
}

func (r *warmRig) Buffer() []byte                   { return r.out[:0] }
func (*warmRig) Address(parser.Flow) []byte         { return warmAddress }
func (*warmRig) IsLocal(host []byte, _ uint16) bool { return string(host) == "st-as.ims.example" }
func (*warmRig) Overloaded() bool                   { return false }

func (r *warmRig) Forward([]byte, parser.Flow, parser.Affinity, uint8) {
	r.Fatal("the rig has no other shard")
}

func TestWarmCallsDoNotAllocate(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for _, c := range warmCases {
		t.Run(c.name, func(t *testing.T) {
			r := newWarmRig(t, c)
			const calls, pause = 3000, 32 * time.Millisecond
			r.warm(pause / 4) // so that no part of a hash table fills up later by chance
			r.warm(pause)
			held := r.engine.Usage()
			mallocs := func() uint64 { return r.mallocs(calls, pause) }
			// The count is of the whole process, so the runtime's own may need a second try.
			if first := mallocs(); first > 0 && mallocs() > 0 {
				t.Errorf("%d allocations in %d calls", first, calls)
			}
			if now := r.engine.Usage(); now.Transactions != held.Transactions || now.Parts != 0 {
				t.Errorf("the engine held %+v, and now holds %+v", held, now)
			}
		})
	}
}

// BenchmarkCall times whole calls in memory, with the little that their peers cost.
func BenchmarkCall(b *testing.B) {
	for _, c := range warmCases {
		b.Run(c.name, func(b *testing.B) {
			r := newWarmRig(b, c)
			r.warm(time.Millisecond)
			b.ReportAllocs()
			for b.Loop() {
				r.place(1, time.Millisecond)
			}
		})
	}
}
