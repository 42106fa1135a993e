package b2bua

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// Hooks tell a program what neither its [Policy] nor its [Network] can see, so
// that it can trace calls. Any may be nil. They run on the loop, must not change
// anything or panic, and may keep nothing that they are given.
type Hooks struct {
	// Rebuffing comes before a refusal for which no state is kept.
	Rebuffing func(*Rebuff)
	// Dialling comes before each attempt, with the Call-ID of the callee's leg.
	Dialling func(call Call, callID []byte)
	// AttemptFailed comes when an attempt of an INVITE has failed or is refused midway.
	AttemptFailed func(Call, Attempt)
}

// SetHooks replaces the engine's hooks.
func (e *Engine) SetHooks(hooks Hooks) { e.hooks = hooks }

// Rebuff is a request that is refused before it has a call. It may be malformed.
type Rebuff struct {
	Request *parser.Message
	From    parser.Flow
	Refusal *Refusal
	At      time.Time

	e *Engine
}

// AppendText appends the cause in words, which for a malformed request are not in the refusal.
func (r *Rebuff) AppendText(dst []byte) []byte {
	if r.Refusal == &r.e.detailed {
		return append(dst, r.e.detail...)
	}
	return append(dst, r.Refusal.Text...)
}

// Response returns the refusal as it is about to be sent, and where to.
func (r *Rebuff) Response() ([]byte, parser.Flow) {
	e := r.e
	e.recalled = e.txns.AppendReply(e.recalled[:0], &txn.Arrival{Request: r.Request, From: r.From}, &e.response)
	return e.recalled, txn.ReplyFlow(r.Request, r.From)
}

// Attempt is what passed between us and a callee who did not answer. Any of its messages may be empty.
type Attempt struct {
	Request, Response, ACK []byte
	To                     parser.Flow
	Began                  time.Time
	// Fault says why no final response came, if that is how the attempt failed.
	Fault *Refusal
}

func (e *Engine) reportAttempt(c *call, r *relay, resp *parser.Message, fault *Refusal) {
	if e.hooks.AttemptFailed == nil || c.method != parser.INVITE || r.client == 0 {
		return
	}
	sent := e.txns.Recall(r.client)
	attempt := Attempt{Request: sent.Request, ACK: sent.ACK, To: sent.To, Began: e.wallTime(sent.At), Fault: fault}
	if resp != nil {
		attempt.Response = resp.Bytes()
	}
	e.hooks.AttemptFailed(Call{e, c}, attempt)
}

func (e *Engine) wallTime(t txn.Time) time.Time { return e.wall.Add(time.Duration(t - e.now)) }

// Request returns the initial request as it came, and when. It is empty once the callee has answered.
func (c Call) Request() ([]byte, time.Time) {
	return c.e.texts.Bytes(c.c.request), c.e.wallTime(c.c.began)
}

// Response returns our latest response to the initial request and where it went, or nil if that is no longer kept.
func (c Call) Response() ([]byte, parser.Flow) { return c.e.txns.Latest(c.c.server) }

// Refusal returns, in Ended, the refusal of our own that has ended the call, or nil.
func (c Call) Refusal() *Refusal { return c.e.endedBy }

// Names returns the Call-ID, From and To of the caller's dialog, without tags, while there is one.
func (c Call) Names() (callID, from, to []byte) {
	b := c.e.bridges.Get(c.c.bridges)
	if b == nil || b.dialogs[Caller] == 0 {
		return nil, nil, nil
	}
	d := c.e.dialogs.Get(b.dialogs[Caller])
	return d.CallID, d.Remote, d.Local
}
