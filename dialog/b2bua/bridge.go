package b2bua

import (
	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// maxEarlyDialogs bounds the forks of one attempt. Provisional responses from more are dropped.
const maxEarlyDialogs = 16

// bridge is a dialog with the callee and its twin with the caller.
type bridge struct {
	self, call, next slab.Handle
	dialogs          [2]dialog.ID // by Side
	reliable         reliableResponses
	hungUp           bool // an early dialog that has had its BYE
}

func (e *Engine) newBridge(c *call) *bridge {
	h, b := e.bridges.New()
	b.self, b.call, b.next = h, c.self, c.bridges
	c.bridges = h
	return b
}

// bridgeOf returns the bridge that a dialog is part of, and which side it is.
func (e *Engine) bridgeOf(id dialog.ID) (*bridge, Side) {
	b := e.bridges.Get(slab.Handle(e.dialogs.Owner(id)))
	if b.dialogs[Caller] == id {
		return b, Caller
	}
	return b, Callee
}

// closeBridges closes all of a call's bridges but keep, which may be nil.
func (e *Engine) closeBridges(c *call, keep *bridge) {
	for h := c.bridges; h != 0; {
		b := e.bridges.Get(h)
		if h = b.next; b != keep {
			e.dialogs.Close(b.dialogs[Caller])
			e.dialogs.Close(b.dialogs[Callee])
			e.bridges.Free(b.self)
		}
	}
	if c.bridges = 0; keep != nil {
		c.bridges, keep.next = keep.self, 0
	}
}

// bridgeFor returns the bridge for a 101-299 to the initial INVITE, brought up
// to date. Each new tag gets a bridge of its own (RFC 3261 §12.1.2), so that the
// caller sees the forks as the callee's side made them. It returns nil past the limit.
func (e *Engine) bridgeFor(c *call, resp *parser.Message, from parser.Flow) *bridge {
	var last *bridge
	count := 0
	for b := e.bridges.Get(c.bridges); b != nil; b = e.bridges.Get(b.next) {
		last, count = b, count+1
		d := e.dialogs.Get(b.dialogs[Callee])
		switch {
		case d.Established && !parser.EqualFold(d.RemoteTag, resp.To.Tag):
			continue
		case resp.Status.Success() || !d.Established && len(resp.To.Tag) > 0:
			e.dialogs.Establish(b.dialogs[Callee], resp, from)
		case d.Established:
			e.dialogs.Retarget(b.dialogs[Callee], e.dialogs.Contact(resp))
		}
		return b
	}
	if resp.Status.Provisional() && len(resp.To.Tag) == 0 {
		return last
	}
	if resp.Status.Provisional() && count >= maxEarlyDialogs {
		return nil
	}
	b := e.newBridge(c)
	for side, id := range last.dialogs {
		b.dialogs[side] = e.dialogs.Fork(id, e.txns.Mint().Random(), dialog.Owner(b.self))
	}
	e.dialogs.Establish(b.dialogs[Callee], resp, from)
	return b
}
