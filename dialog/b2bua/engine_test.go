package b2bua_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

// These tests are of what a policy can do that the application server's does
// not. Call control itself is tested through that server, in st/internal/conformance.

var everyone = parser.NewFlow(parser.UDP, netip.MustParseAddrPort("127.0.0.1:5070"))

// rig is one engine, its network and a policy made of functions.
type rig struct {
	b2bua.Transparent
	t      *testing.T
	engine *b2bua.Engine
	now    time.Time
	sent   []*parser.Message

	route  func(b2bua.Call, *parser.Message) *b2bua.Refusal
	failed func(b2bua.Call) *b2bua.Refusal
	cross  func(*parser.Message)
	ended  []b2bua.Ending
}

func newRig(t *testing.T, cfg b2bua.Config) *rig {
	r := &rig{t: t, now: time.Unix(1, 0)}
	cfg.OnPanic = func(value any, stack []byte) { t.Errorf("%v\n%s", value, stack) }
	r.engine = b2bua.NewEngine(cfg, r, r)
	t.Cleanup(func() {
		r.engine.Clear(nobody)
		if r.wait(time.Hour); r.engine.Usage() != (b2bua.Usage{}) {
			t.Errorf("the engine still holds %+v", r.engine.Usage())
		}
	})
	return r
}

func (r *rig) Route(call b2bua.Call, req *parser.Message) *b2bua.Refusal {
	if r.route == nil {
		return nil
	}
	return r.route(call, req)
}

func (r *rig) Failed(call b2bua.Call, _ b2bua.Failure) *b2bua.Refusal {
	if r.failed == nil {
		return nil
	}
	return r.failed(call)
}

func (r *rig) Cross(_ b2bua.Call, crossing b2bua.Crossing) *b2bua.Refusal {
	if r.cross != nil {
		r.cross(crossing.Message)
	}
	return nil
}

func (r *rig) Ended(_ b2bua.Call, why b2bua.Ending) { r.ended = append(r.ended, why) }

func (*rig) Buffer() []byte              { return nil }
func (*rig) Address(parser.Flow) []byte  { return []byte("127.0.0.1:5060") }
func (*rig) IsLocal([]byte, uint16) bool { return false }
func (*rig) Overloaded() bool            { return false }

func (r *rig) Send(msg []byte, _ parser.Flow) { r.sent = append(r.sent, r.parse(string(msg))) }

func (r *rig) Forward(msg []byte, from parser.Flow, _ parser.Affinity, step uint8) {
	r.engine.Resume(r.now, []byte(string(msg)), from, step)
}

func (*rig) Locate(dst []parser.Flow, uri *parser.URI, _, _ uint64) ([]parser.Flow, bool) {
	if string(uri.Host) == "nowhere" {
		return dst, false
	}
	return append(dst, everyone), false
}

func (r *rig) parse(text string) *parser.Message {
	m := new(parser.Message)
	if err := m.Parse([]byte(text)); err != nil {
		r.t.Fatalf("%v in\n%s", err, text)
	}
	return m
}

func (r *rig) wait(d time.Duration) {
	end := r.now.Add(d)
	for next := r.engine.Advance(r.now); !next.IsZero() && !next.After(end); next = r.engine.Advance(r.now) {
		r.now = next
	}
	r.now = end
}

func (r *rig) receive(text string) {
	r.engine.Receive(r.now, []byte(text), everyone)
	r.wait(0)
}

func requestText(method, callID string, seq int, to, headers string) string {
	return fmt.Sprintf("%s sip:b@b SIP/2.0\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK%[1]s%[3]d\r\nVia: SIP/2.0/UDP b\r\n"+
		"Call-ID: %[2]s\r\nCSeq: %[3]d %[1]s\r\nFrom: <sip:a@a>;tag=a\r\nTo: %[4]s\r\n%[5]s\r\n", method, callID, seq, to, headers)
}

func (r *rig) invite(callID string) { r.receive(requestText("INVITE", callID, 1, "<sip:b@b>", "")) }

func (r *rig) reply(req *parser.Message, status int) {
	r.receive(fmt.Sprintf("SIP/2.0 %d X\r\nVia: %s\r\nCall-ID: %s\r\nCSeq: %s\r\nFrom: %s\r\nTo: <sip:b@b>;tag=b\r\n\r\n",
		status, req.Via.Text, req.CallID, req.Get(parser.HeaderCSeq), req.From.Text))
}

// expect takes what the engine has sent, which must have these methods and codes, and returns the last.
func (r *rig) expect(want string) *parser.Message {
	r.t.Helper()
	var names []string
	var last *parser.Message
	for _, last = range r.sent {
		name := string(last.MethodName)
		if !last.IsRequest() {
			name = fmt.Sprint(int(last.Status))
		}
		names = append(names, name)
	}
	if r.sent = nil; strings.Join(names, " ") != want {
		r.t.Fatalf("the engine sent %v, want %s", names, want)
	}
	return last
}

func TestMaxCalls(t *testing.T) {
	r := newRig(t, b2bua.Config{MaxCalls: 1})
	r.invite("one")
	invite := r.expect("100 INVITE")
	r.invite("two")
	r.expect("503")
	r.reply(invite, 486)
	r.invite("two")
	r.expect("ACK 486 100 INVITE")
}

func TestRedialWithProgress(t *testing.T) {
	r := newRig(t, b2bua.Config{})
	r.route = func(call b2bua.Call, req *parser.Message) *b2bua.Refusal {
		call.SetLimits(b2bua.Limits{NoReply: time.Second})
		req.Add(parser.HeaderReason, []byte("first attempt"))
		if call.Redial() != nil {
			t.Error("Redial works outside Failed")
		}
		return nil
	}
	r.failed = func(call b2bua.Call) *b2bua.Refusal {
		check(call.Redial().SetURI([]byte("sip:voicemail@b")))
		call.Progress(181)
		return nil
	}
	r.invite("one")
	first := r.expect("100 INVITE")
	r.reply(first, 180)
	ringing := r.expect("180")
	r.wait(time.Second)
	sent := r.sent
	second := r.expect("CANCEL 181 INVITE")
	forwarded := sent[1]
	if string(second.URI.User) != "voicemail" || second.Has(parser.HeaderReason) || string(second.CallID) == string(first.CallID) {
		t.Errorf("the second attempt must start afresh:\n%s", second.Bytes())
	}
	r.reply(first, 200)
	r.expect("ACK BYE")
	r.reply(second, 200)
	if tag := string(r.expect("200").To.Tag); tag != string(forwarded.To.Tag) || tag == string(ringing.To.Tag) {
		t.Error("each attempt needs its own dialog with the caller")
	}
}

func TestFaultyPolicyStillEndsTheCall(t *testing.T) {
	for name, c := range map[string]struct {
		route  func(b2bua.Call, *parser.Message) *b2bua.Refusal
		status string
	}{
		"refusal with no status": {func(b2bua.Call, *parser.Message) *b2bua.Refusal { return &b2bua.Refusal{} }, "500"},
		"refusal with a 180":     {func(b2bua.Call, *parser.Message) *b2bua.Refusal { return &b2bua.Refusal{Status: 180} }, "500"},
		"malformed edit": {func(_ b2bua.Call, req *parser.Message) *b2bua.Refusal {
			req.Set(parser.HeaderFrom, []byte("<"))
			return nil
		}, "500"},
		"redials for ever": {func(_ b2bua.Call, req *parser.Message) *b2bua.Refusal {
			check(req.SetURI([]byte("sip:nowhere")))
			return nil
		}, "480"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, b2bua.Config{})
			r.route, r.failed = c.route, func(call b2bua.Call) *b2bua.Refusal { return c.route(call, call.Redial()) }
			r.invite("one")
			if r.expect("100 " + c.status); len(r.ended) != 1 {
				t.Errorf("the call ended as %v", r.ended)
			}
		})
	}
}

func TestEditsToOneLegDoNotReachItsResponses(t *testing.T) {
	r := newRig(t, b2bua.Config{})
	r.receive(requestText("INVITE", "one", 1, "<sip:b@b>", "Authorization: Digest\r\n")) // so that the BYE is relayed
	r.reply(r.expect("100 INVITE"), 200)
	to := string(r.expect("200").To.Text)
	r.receive(requestText("ACK", "one", 1, to, ""))
	r.expect("ACK")
	r.cross = func(m *parser.Message) {
		m.RemoveFirst(parser.HeaderVia)
		m.Set(parser.HeaderFrom, []byte("<sip:anonymous@anonymous.invalid>"))
		if m.IsRequest() && len(r.ended) > 0 {
			t.Errorf("the policy heard of the end before the %s", m.MethodName)
		}
	}
	for i, method := range []string{"INFO", "BYE"} {
		r.receive(requestText(method, "one", 2+i, to, ""))
		r.reply(r.expect(method), 200)
		if resp := r.expect("200"); string(resp.From.Text) != "<sip:a@a>;tag=a" || string(resp.Via.Host) != "a" {
			t.Errorf("the response does not repeat its request:\n%s", resp.Bytes())
		}
	}
}

func TestReplacesOfADialogWithNoTwinYet(t *testing.T) {
	r := newRig(t, b2bua.Config{})
	r.route = func(call b2bua.Call, _ *parser.Message) *b2bua.Refusal { call.Progress(183); return nil }
	r.invite("one")
	replaces := fmt.Sprintf("one;to-tag=%s;from-tag=a", r.sent[1].To.Tag)
	r.expect("100 183 INVITE")
	r.receive(requestText("INVITE", "two", 1, "<sip:b@b>", "Replaces: "+replaces+"\r\n"))
	if got := r.expect("100 183 INVITE").Get(parser.HeaderReplaces); string(got) != replaces {
		t.Errorf("Replaces is %s, want %s", got, replaces)
	}
}

func TestProbe(t *testing.T) {
	r := newRig(t, b2bua.Config{})
	var outcomes []parser.Status
	probe := func() *parser.Message {
		r.engine.Probe(r.now, r.parse(requestText("OPTIONS", "model", 1, "<sip:b@b>", "")), func(s parser.Status) { outcomes = append(outcomes, s) })
		return r.expect("OPTIONS")
	}
	sent := probe()
	for _, status := range []int{100, 182, 404, 404} {
		r.reply(sent, status)
	}
	probe()
	r.wait(32 * time.Second)
	if len(outcomes) != 2 || outcomes[0] != 404 || outcomes[1] != 0 || parser.AffinityOf(sent.CallID) != parser.AffinityOf([]byte("model")) {
		t.Errorf("got %v for Call-ID %s, want 404 and 0 on the model's shard", outcomes, sent.CallID)
	}
}

// The first copy is new to its dialog, and so is not looked for among the transactions.
func TestRepeatsInADialogCrossOnce(t *testing.T) {
	for _, side := range []b2bua.Side{b2bua.Caller, b2bua.Callee} {
		r := newRig(t, b2bua.Config{})
		r.invite("one")
		invite := r.expect("100 INVITE")
		r.reply(invite, 200)
		callID, to, seq := "one", string(r.expect("200").To.Text), 2
		r.receive(requestText("ACK", callID, 1, to, ""))
		r.expect("ACK")
		tag := "tag=a"
		if side == b2bua.Callee { // whose dialog has had no request, so that even 0 is new
			callID, to, seq, tag = string(invite.CallID), string(invite.From.Text), 0, "tag=b"
		}
		request := func(method string, seq int) {
			r.receive(strings.Replace(requestText(method, callID, seq, to, ""), "tag=a", tag, 1))
		}
		request("INFO", seq)
		request("INFO", seq)
		r.reply(r.expect("INFO"), 486)
		request("INFO", seq)
		r.expect("486 486")
		request("BYE", seq+1)
		request("INFO", seq)
		request("BYE", seq+1)
		r.expect("200 BYE 486 200")
	}
}
