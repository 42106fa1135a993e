package b2bua

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// poll is a subscription of our own that waits for its NOTIFY.
type poll struct {
	tag           txn.Token
	callID, event string
	ends          txn.Time
	done          func(*parser.Message) // nil once it has been called
}

// polls all last equally long, so they expire in the order that they began.
type polls struct {
	byTag map[txn.Token]*poll
	queue []*poll
}

// Poll fetches the state of a resource once (RFC 6665 §4.4.3). The model, as for
// [Engine.Probe], is a SUBSCRIBE with an Event and "Expires: 0". Later, on the
// loop, done gets the first NOTIFY that has a body or ends the subscription,
// good until done returns; it has been answered, and may have overtaken the 2xx.
// If the SUBSCRIBE fails or no such NOTIFY comes in 64*T1, done gets nil.
func (e *Engine) Poll(now time.Time, model *parser.Message, done func(notify *parser.Message)) {
	e.setTime(now)
	event, _ := parser.CutParams(model.Get(parser.HeaderEvent))
	p := &poll{event: string(event), ends: e.now.Add(e.txns.Lifetime()), done: done} // Timer N
	opening := e.probe(model, func(status parser.Status) {
		if !status.Success() {
			e.endPoll(p, nil)
		}
	})
	p.tag, p.callID = opening.Tag, string(opening.CallID)
	if e.polls.byTag == nil {
		e.polls.byTag = map[txn.Token]*poll{}
	}
	e.polls.byTag[p.tag], e.polls.queue = p, append(e.polls.queue, p)
}

// notifyPoll reports whether a NOTIFY is for a poll (RFC 6665 §4.4.1), and then deals with it.
func (e *Engine) notifyPoll(a *txn.Arrival) bool {
	notify := a.Request
	p := e.polls.byTag[txn.ParseToken(notify.To.Tag)]
	event, _ := parser.CutParams(notify.Get(parser.HeaderEvent))
	if p == nil || p.callID != string(notify.CallID) || !parser.EqualFold(event, p.event) {
		return false
	}
	e.txns.Conclude(a)
	if state, _ := parser.CutParams(notify.Get(parser.HeaderSubscriptionState)); parser.EqualFold(state, "terminated") {
		e.endPoll(p, notify)
	} else if len(notify.Body) > 0 { // the poll stays, to answer the last NOTIFY
		p.report(notify)
	}
	return true
}

func (p *poll) report(notify *parser.Message) {
	if done := p.done; done != nil {
		p.done = nil
		done(notify)
	}
}

func (e *Engine) endPoll(p *poll, notify *parser.Message) {
	delete(e.polls.byTag, p.tag)
	p.report(notify)
}

// expirePolls returns when to call it next.
func (e *Engine) expirePolls() txn.Time {
	for len(e.polls.queue) > 0 {
		p := e.polls.queue[0]
		if e.now < p.ends && e.polls.byTag[p.tag] == p {
			return p.ends
		}
		e.polls.queue[0], e.polls.queue = nil, e.polls.queue[1:]
		e.endPoll(p, nil)
	}
	return txn.Never
}
