package agent

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// Call is the record of one call, which both parties write. They check what
// they receive against it, but act only on what they receive.
type Call struct {
	Number         int
	Caller, Callee *Party
	// Exchanges are the requests of both parties, but for ACK and CANCEL, in the order of sending.
	Exchanges []*Exchange
	// Dialogs are those of both parties, early ones included.
	Dialogs []*Dialog
	// Reached are the agents that the INVITE came to.
	Reached  []netip.AddrPort
	Problems []Problem

	stage *Stage
}

// Exchange is a request, and the final response that its sender got.
type Exchange struct {
	Method parser.Method
	From   *Party
	// Dialog is the sender's, and nil for an initial INVITE.
	Dialog *Dialog
	// Interval is the Session-Expires of the request, or 0.
	Interval int
	// Sent is when it was first sent, and Done when it got a final response or timed out.
	Sent, Done time.Time
	// Status is that response, or 0. ByNode says that the node made it, not the far end.
	Status parser.Status
	ByNode bool
	// Cancelled says that its sender gave it up.
	Cancelled bool
	// Answers are the final responses that the far end's devices gave.
	Answers []parser.Status
	// Acknowledged is when the far end got the ACK of its 2xx.
	Acknowledged time.Time

	serial int
	seq    uint32
}

// Problem is something that should not have happened.
type Problem struct {
	Kind ProblemKind
	At   time.Time
	Text string
	// Since is when the wait began for something Overdue.
	Since time.Time
}

// ProblemKind says what, other than a fault in the node, could explain a problem.
type ProblemKind uint8

// The kinds of problem.
const (
	// Violation has no other explanation.
	Violation ProblemKind = iota
	// Missing is a message that did not come in time, or what follows from that.
	Missing
	// Overdue is a PRACK or a session refresh that did not come in time. Each
	// takes several round trips, none of which need have timed out.
	Overdue
	// Diverged is a difference in the ends' sessions, as there may be once the call is ending.
	Diverged
)

func (c *Call) report(kind ProblemKind, format string, args ...any) {
	c.Problems = append(c.Problems, Problem{Kind: kind, At: c.stage.net.Now(), Text: fmt.Sprintf(format, args...)})
}

func (c *Call) reportOverdue(since time.Time, p *Party, what string) {
	c.report(Overdue, "%v waited in vain for %s", p, what)
	c.Problems[len(c.Problems)-1].Since = since
}

// Over reports whether neither party has anything left to do or to wait for.
func (c *Call) Over() bool {
	for _, d := range c.Dialogs {
		if d.Up() {
			return false
		}
	}
	return c.Caller.idle() && c.Callee.idle()
}

func (c *Call) newExchange(method parser.Method, from *Party, d *Dialog, seq uint32) *Exchange {
	x := &Exchange{Method: method, From: from, Dialog: d, Sent: c.stage.net.Now(), serial: len(c.Exchanges), seq: seq}
	c.Exchanges = append(c.Exchanges, x)
	return x
}

// note is what its sender knows of a message. The message names it in a header
// that crosses the node, so that the receiver can tell what it should have got.
type note struct {
	exchange *Exchange
	dialog   *Dialog // the sender's
	method   parser.Method
	status   parser.Status
	body     string
	nth      uint32    // of a reliable response, from 1
	refer    *Exchange // that a NOTIFY reports on
}

// Event is something that the agents count, to show what a run has covered.
type Event string

// The events.
const (
	answeredCall      Event = "answered call"
	rejectedCall      Event = "rejected call"
	ignoredCall       Event = "ignored call"
	forkedCall        Event = "second early dialog"
	surplusEnded      Event = "surplus 2xx ended by the node"
	challengedInvite  Event = "INVITE repeated with credentials"
	challengedBYE     Event = "BYE repeated with credentials"
	intervalRaised    Event = "INVITE repeated after 422"
	cancelledCall     Event = "cancelled call"
	cancelTooLate     Event = "CANCEL crossing a 2xx"
	earlyBYE          Event = "BYE in an early dialog"
	callerBYE         Event = "BYE from the caller"
	calleeBYE         Event = "BYE from the callee"
	crossingBYE       Event = "BYE crossing a BYE"
	byeBeforeACK      Event = "BYE overtaking an ACK"
	inviteBeforeACK   Event = "re-INVITE overtaking an ACK"
	answerAfterBYE    Event = "2xx after a BYE"
	prackDone         Event = "PRACK"
	answerInPRACK     Event = "answer in a PRACK"
	answerInACK       Event = "answer in an ACK"
	earlyUpdate       Event = "UPDATE in an early dialog"
	updateDone        Event = "UPDATE"
	reinviteDone      Event = "re-INVITE"
	reinviteCancelled Event = "cancelled re-INVITE"
	glare             Event = "glare"
	outOfOrder        Event = "request out of order"
	infoDone          Event = "INFO"
	referDone         Event = "REFER with its last NOTIFY"
	notifyAfterBYE    Event = "NOTIFY after a BYE"
	sessionRefreshed  Event = "session refresh"
	sessionExpired    Event = "session expiry"
	sessionsCompared  Event = "sessions compared"
	targetMoved       Event = "request to a new target"
	strictlyRouted    Event = "request to a strict router"
	repeatAbsorbed    Event = "repeated request"
	timedOut          Event = "transaction timeout"
	vanished          Event = "party vanishing"
)

// Events lists every event.
var Events = []Event{
	answeredCall, rejectedCall, ignoredCall, forkedCall, surplusEnded, challengedInvite, challengedBYE,
	intervalRaised, cancelledCall, cancelTooLate, earlyBYE, callerBYE, calleeBYE, crossingBYE, byeBeforeACK,
	inviteBeforeACK, answerAfterBYE, prackDone, answerInPRACK, answerInACK, earlyUpdate, updateDone,
	reinviteDone, reinviteCancelled, glare, outOfOrder, infoDone, referDone, notifyAfterBYE, sessionRefreshed,
	sessionExpired, sessionsCompared, targetMoved, strictlyRouted, repeatAbsorbed, timedOut, vanished,
}
