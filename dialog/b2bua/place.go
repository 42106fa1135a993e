package b2bua

import (
	"bytes"
	"time"

	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// PlacedCall is a call of the program's own, with one leg and no policy. Its
// methods are for the engine's loop, and do nothing once the call is over.
type PlacedCall struct {
	e        *Engine
	events   PlacedEvents
	relay    slab.Handle
	client   txn.Client
	tag      txn.Token
	callID   string
	theirTag string // in the 2xx
	answer   []byte // the 2xx, which has all that the dialog needs
	from     parser.Flow
	acked    bool
	finished bool
}

// PlacedEvents are called on the loop, each at most once, and never after
// [PlacedCall.HangUp]. Neither may be nil.
type PlacedEvents struct {
	// Answered gets the SDP of the 2xx, good until it returns.
	Answered func(description []byte)
	// Ended gets the code of a failure response, 0 if no response came, or 200 for a BYE.
	Ended func(parser.Status)
}

// placedCalls are those that are not over.
type placedCalls struct {
	byRelay map[slab.Handle]*PlacedCall
	byTag   map[txn.Token]*PlacedCall
}

// Place sends an INVITE with an offer, made from a model as for [Engine.Probe].
// The engine holds the call until it has ended or been hung up.
func (e *Engine) Place(now time.Time, model *parser.Message, events PlacedEvents) *PlacedCall {
	e.setTime(now)
	opening := e.nameOwnRequest(model)
	id := e.dialogs.Open(model, opening)
	defer e.dialogs.Close(id)
	h, r := e.relays.New()
	r.self, r.method = h, parser.INVITE
	p := &PlacedCall{e: e, events: events, relay: h, tag: opening.Tag, callID: string(opening.CallID)}
	if e.placed.byTag == nil {
		e.placed = placedCalls{map[slab.Handle]*PlacedCall{}, map[txn.Token]*PlacedCall{}}
	}
	e.placed.byRelay[h], e.placed.byTag[p.tag] = p, p
	invite := e.newRequest(id, parser.INVITE, opening.Seq, model)
	invite.Memo = txn.Memo{Seq: opening.Seq}
	p.client = e.txns.Send(invite, txn.Owner(h))
	return p
}

// Acknowledge sends the ACK of a call that has been answered.
func (p *PlacedCall) Acknowledge(now time.Time) {
	p.e.setTime(now)
	if p.finished || p.answer == nil || p.acked {
		return
	}
	p.acked = true
	id := p.openDialog()
	defer p.e.dialogs.Close(id)
	p.e.txns.Acknowledge(p.client, p.e.newRequest(id, parser.ACK, firstOwnSeq, nil))
}

// HangUp ends the call with CANCEL or BYE, whichever it needs.
func (p *PlacedCall) HangUp(now time.Time) {
	if p.Acknowledge(now); p.finished {
		return
	}
	if p.answer != nil {
		id := p.openDialog()
		defer p.e.dialogs.Close(id)
		p.e.txns.Send(p.e.newRequest(id, parser.BYE, firstOwnSeq+1, nil), 0)
	}
	p.finish()
}

// openDialog makes the dialog for one request. Those that stay in the table all belong to bridges.
func (p *PlacedCall) openDialog() dialog.ID {
	e, resp := p.e, &p.e.stored
	_ = resp.Parse(p.answer) // it parsed before
	id := e.dialogs.Open(resp, dialog.Opening{CallID: resp.CallID, Tag: p.tag, Seq: firstOwnSeq})
	e.dialogs.Establish(id, resp, p.from)
	return id
}

func (p *PlacedCall) finish() {
	p.finished = true
	p.e.txns.Abandon(p.client, nil)
	p.e.relays.Free(p.relay)
	delete(p.e.placed.byRelay, p.relay)
	delete(p.e.placed.byTag, p.tag)
}

func (p *PlacedCall) end(status parser.Status) {
	p.finish()
	p.events.Ended(status)
}

func (p *PlacedCall) onResponse(resp *parser.Message, from parser.Flow) {
	switch {
	case resp.Status.Success():
		p.answer, p.theirTag, p.from = bytes.Clone(resp.Bytes()), string(resp.To.Tag), from
		p.events.Answered(sessionDescription(resp))
	case resp.Status.Failure():
		p.end(resp.Status)
	}
}

// servePlaced reports whether a request is for a placed call, and then deals with it.
func (e *Engine) servePlaced(a *txn.Arrival) bool {
	p := e.placed.byTag[txn.ParseToken(a.Request.To.Tag)]
	switch {
	case p == nil || p.answer == nil || p.callID != string(a.Request.CallID):
		return false
	case !parser.EqualFold(a.Request.From.Tag, p.theirTag): // another fork, which has been declined
		return false
	case a.Request.Method == parser.BYE:
		e.txns.Conclude(a)
		p.Acknowledge(e.wall)
		p.end(parser.StatusOK)
	default:
		e.refuseStatelessly(a, answeredHere)
	}
	return true
}
