package conformance

import (
	"strconv"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// The steps that the tests of call control are made of.

const (
	nodeContact = "sip:127.0.0.1:5060"
	pbxTarget   = "sip:peer@127.0.0.1:5080;transport=udp"

	// declinedOffer is how the node's own answer to wire.SDP(1) ends.
	declinedOffer = "m=audio 0 RTP/AVP 8\r\n"
)

// sipLab is acmeLab with more keys in the sip section, such as "t1: 100ms".
func sipLab(t *testing.T, keys string) *wire.Lab {
	return wire.NewLab(t, strings.Replace(wire.BaseNode, "sip: {", "sip: {"+keys+", ", 1), wire.Acme)
}

// runScripts runs each script in a lab of its own.
func runScripts(t *testing.T, scripts map[string]func(*wire.Lab)) {
	for name, script := range scripts {
		t.Run(name, func(t *testing.T) { script(acmeLab(t)) })
	}
}

// fromEitherSide runs a script in two established calls, with each party as near in turn.
func fromEitherSide(t *testing.T, script func(l *wire.Lab, near, far *wire.Leg)) {
	runScripts(t, map[string]func(*wire.Lab){
		"caller": func(l *wire.Lab) { caller, callee := establish(l); script(l, caller, callee) },
		"callee": func(l *wire.Lab) { caller, callee := establish(l); script(l, callee, caller) },
	})
}

// offerCall sends a terminating INVITE with an offer, and returns it as sent and as the PBX got it.
func offerCall(l *wire.Lab, extras ...string) (sent, invite *wire.Message) {
	l.T.Helper()
	return l.Core.Invite(extension, extras...), l.PBX.Expect("INVITE")
}

// offerlessCall is offerCall with no offer.
func offerlessCall(l *wire.Lab) (sent, invite *wire.Message) {
	l.T.Helper()
	return l.Core.Request("INVITE", extension), l.PBX.Expect("INVITE")
}

// respondTo has the PBX send a 101-299 to an initial request, and returns both
// ends of the dialog, and the response as the caller got it.
func respondTo(l *wire.Lab, req *wire.Message, status int, extras ...string) (caller, callee *wire.Leg, resp *wire.Message) {
	l.T.Helper()
	callee = l.PBX.Called(req, l.PBX.Reply(req, status, extras...))
	resp = l.Core.Expect(strconv.Itoa(status))
	return l.Core.Calling(resp), callee, resp
}

func reliably(rseq int, extras ...string) []string {
	return append(extras, "Require: 100rel", "RSeq: "+strconv.Itoa(rseq))
}

func rackFor(resp *wire.Message) string { return "RAck: " + resp.Get("RSeq") + " " + resp.Get("CSeq") }

// expectIn expects a request in the dialog of a leg.
func expectIn(l *wire.Lab, leg *wire.Leg, method string) *wire.Message {
	l.T.Helper()
	return leg.Expect(method).Has("Call-ID: "+leg.CallID, "From: "+leg.Remote, "To: "+leg.Local)
}

// transact sees a request through to its 200 and any ACK, and returns it as far got it.
func transact(l *wire.Lab, near, far *wire.Leg, method string, extras ...string) *wire.Message {
	l.T.Helper()
	sent := near.Do(method, extras...)
	got := expectIn(l, far, method)
	far.Reply(got, 200)
	resp := near.Expect("200").Has("CSeq: "+sent.Get("CSeq"), "Via: "+sent.Get("Via"), "To: "+sent.Get("To"))
	if method == "INVITE" {
		confirm(l, near, far, resp).Has("CSeq: " + strconv.Itoa(got.Seq()) + " ACK")
	}
	return got
}

// confirm acknowledges a 2xx, and returns the ACK as far got it.
func confirm(l *wire.Lab, near, far *wire.Leg, resp *wire.Message, extras ...string) *wire.Message {
	l.T.Helper()
	near.ACK(resp, extras...)
	return expectIn(l, far, "ACK")
}

// takeBYE expects a BYE and answers it.
func takeBYE(l *wire.Lab, leg *wire.Leg) *wire.Message {
	l.T.Helper()
	bye := expectIn(l, leg, "BYE")
	leg.Reply(bye, 200)
	return bye
}

// takeCANCEL expects the CANCEL of an INVITE, and ends both transactions.
func takeCANCEL(l *wire.Lab, peer *wire.Peer, invite *wire.Message) *wire.Message {
	l.T.Helper()
	cancel := peer.Expect("CANCEL").To(invite.URI).Has("Via: "+invite.Get("Via"), "To: "+invite.Get("To"))
	peer.Reply(cancel, 200)
	peer.Reject(invite, 487)
	return cancel
}

// giveUp has the caller cancel its INVITE.
func giveUp(l *wire.Lab, sent *wire.Message, extras ...string) {
	l.T.Helper()
	cancel := l.Core.Cancel(sent, extras...)
	l.Core.Expect("200").Has("CSeq: " + cancel.Get("CSeq"))
	l.Core.Refused(sent, 487)
}

// refusedOnce expects a refusal of the node's own, the first to be counted under its cause.
func refusedOnce(l *wire.Lab, peer *wire.Peer, req *wire.Message, status int, cause string) *wire.Message {
	l.T.Helper()
	resp := peer.Refused(req, status).Matches("Warning", `^399 127\.0\.0\.1:5060 ".+"$`)
	same(l, "refusals for "+cause, l.Refusals(cause), 1)
	return resp
}

// allEnded asserts that so many calls have ended for the reason, and that the node has forgotten all calls.
func allEnded(l *wire.Lab, reason string, calls uint64) {
	l.T.Helper()
	same(l, "calls ended as "+reason, l.Counter(`trunkline_calls_ended_total{reason="`+reason+`"}`), calls)
	same(l, "calls held", l.Usage().Calls, 0)
}

func same[T comparable](l *wire.Lab, what string, got, want T) {
	l.T.Helper()
	if got != want {
		l.T.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// callIDOn returns a Call-ID header whose call belongs to one of the lab's shards.
func callIDOn(l *wire.Lab, shard int, stem string) string {
	affinity := parser.Affinity(0)
	for affinity.Shard(len(l.Engines)) != shard {
		affinity++
	}
	return "Call-ID: " + string(affinity.Steer([]byte(stem+"-")))
}

// onward returns the extras of an originating request whose next hop is the URI.
func onward(hop string, extras ...string) []string {
	return append(extras, fromAcme, ownRoute+", <"+hop+";lr>")
}
