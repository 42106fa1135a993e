package b2bua

import (
	"strconv"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// The parties run their subscriptions (RFC 6665, RFC 3515) end to end. The
// engine follows them for two reasons: the dialogs must last as long as they
// do, and that of a REFER is named by a CSeq, which differs between the legs.

const (
	// maxSubscriptions is how many are followed in one call. The oldest gives way.
	maxSubscriptions = 4
	// defaultExpires is how long one lasts if nobody says.
	defaultExpires = 3 * time.Minute
)

type subscription struct {
	event         uint32 // a hash of the package and id; 0 for a REFER's
	inSeq, outSeq uint32 // a REFER's CSeq on the subscriber's leg, and on the other
	subscriber    Side
	active        bool
}

// subscriptionChange is what a request does to a subscription.
type subscriptionChange struct {
	subscription
	begins, ends bool
}

func (c *call) subscribed() bool { return c.subscriptions[0].active }

func (c *call) addSubscription(s subscription) {
	if c.subscriptions[maxSubscriptions-1].active {
		c.removeSubscription(c.subscriptions[0])
	}
	for i := range c.subscriptions {
		if !c.subscriptions[i].active {
			c.subscriptions[i] = s
			return
		}
	}
}

func (c *call) removeSubscription(s subscription) {
	for i := range c.subscriptions {
		if c.subscriptions[i] == s {
			copy(c.subscriptions[i:], c.subscriptions[i+1:])
			c.subscriptions[maxSubscriptions-1] = subscription{}
			return
		}
	}
}

func (e *Engine) trackSubscription(c *call, r *relay, req *parser.Message) {
	change := &r.subscription
	if req.Method == parser.REFER {
		*change = subscriptionChange{subscription{0, r.inSeq, r.outSeq, r.from, true}, true, false}
	} else {
		change.subscription, change.begins = e.matchEvent(c, r, req)
	}
	if change.begins {
		c.addSubscription(change.subscription)
		e.extendSubscriptions(c, seconds(defaultExpires))
	}
	if req.Method == parser.NOTIFY {
		state, params := parser.CutParams(req.Get(parser.HeaderSubscriptionState))
		change.ends = parser.EqualFold(state, "terminated")
		expires, _ := params.Get("expires")
		if lasts, ok := parser.ParseUint(expires); ok && !change.ends {
			e.extendSubscriptions(c, lasts)
		}
	}
}

// matchEvent returns the subscription that a SUBSCRIBE or NOTIFY belongs to or
// begins. It rewrites the id of a REFER's for the other leg (RFC 3515 §2.4.6).
func (e *Engine) matchEvent(c *call, r *relay, req *parser.Message) (_ subscription, begins bool) {
	name, params := parser.CutParams(req.Get(parser.HeaderEvent))
	id, _ := params.Get("id")
	wanted := subscription{subscriber: r.from, active: true}
	if req.Method == parser.NOTIFY {
		wanted.subscriber = r.from.other()
	}
	if !parser.EqualFold(name, "refer") {
		wanted.event = eventHash(name, id)
	}
	seq, numbered := parser.ParseUint(id)
	for _, s := range c.subscriptions {
		here, there := s.inSeq, s.outSeq
		if req.Method == parser.NOTIFY {
			here, there = there, here
		}
		switch {
		case !s.active || s.event != wanted.event || s.subscriber != wanted.subscriber:
		case s.event != 0 || !numbered:
			return s, false
		case seq == here:
			value := params.AppendExcept(append(e.params[:0], name...), "id")
			e.params = strconv.AppendUint(append(value, ";id="...), uint64(there), 10)
			req.Set(parser.HeaderEvent, e.params)
			return s, false
		}
	}
	return wanted, req.Method == parser.SUBSCRIBE
}

// eventHash has no secret and must not change, since a saved call holds it.
func eventHash(name, id []byte) uint32 { return uint32(3*xxhash.Sum64(name)+xxhash.Sum64(id)) | 1 }

// settleSubscription takes the final response to a request, or nil if none came.
func (e *Engine) settleSubscription(c *call, r *relay, resp *parser.Message) {
	change, status := &r.subscription, parser.StatusRequestTimeout
	if !change.active {
		return
	}
	if resp != nil {
		status = resp.Status
	}
	var gone bool
	switch status {
	case parser.StatusUnauthorized, parser.StatusProxyAuthenticationRequired, parser.StatusServerInternalError:
		// Its sender may try again, as when the BYE has overtaken the last NOTIFY.
		gone = change.begins
	case parser.StatusRequestTimeout, parser.StatusTransactionDoesNotExist:
		gone = true
	default:
		declined, _ := parser.CutParams(resp.Get(parser.HeaderReferSub)) // RFC 4488 §4
		gone = change.ends || change.begins && (status.Failure() || parser.EqualFold(declined, "false"))
	}
	if gone {
		c.removeSubscription(change.subscription)
	} else if lasts, ok := resp.Number(parser.HeaderExpires); ok && r.method == parser.SUBSCRIBE {
		e.extendSubscriptions(c, lasts)
	}
}

// extendSubscriptions keeps the dialogs for so many seconds, and then for the final NOTIFY.
func (e *Engine) extendSubscriptions(c *call, lasts uint32) {
	duration := min(time.Duration(lasts)*time.Second, max(e.cfg.MaxCallLength, 24*time.Hour))
	c.lingerEnds = max(c.lingerEnds, e.now.Add(duration+e.txns.Lifetime()))
}

// dialogFromNotify establishes the dialog of a SUBSCRIBE or REFER whose NOTIFY
// has overtaken the 2xx (RFC 6665 §4.1.2.4). It returns 0 if there is none.
func (e *Engine) dialogFromNotify(a *txn.Arrival) dialog.ID {
	notify := a.Request
	id := e.dialogs.FindAny(notify.CallID, txn.ParseToken(notify.To.Tag))
	if id == 0 || e.dialogs.Get(id).Established {
		return 0
	}
	if b, _ := e.bridgeOf(id); !e.calls.Get(b.call).subscribed() {
		return 0
	}
	e.dialogs.Establish(id, notify, a.From)
	return id
}
