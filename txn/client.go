package txn

import (
	"cmp"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

const (
	// defaultPatience is just over the three minutes of RFC 3261 §16.6.
	defaultPatience = 181 * time.Second
	// minTimerD does not shrink with our T1, which the server may not share (RFC 3261 §17.1.1.2).
	minTimerD = 32 * time.Second
)

// Client is the handle of a client transaction. It is safe to use after the
// transaction has ended, and stays the same when the request fails over.
type Client slab.Handle

// client is the INVITE machine of RFC 3261 §17.1.1 and RFC 6026 §7.2, and the
// other one of RFC 3261 §17.1.2. After a final response to an INVITE, its
// template is the ACK.
type client struct {
	self   slab.Handle
	owner  Owner
	branch Token
	seed   uint64
	template
	schedule
	started       Time
	patience      time.Duration
	spares        slab.Handle
	cancelHeaders slab.Text
	flow          parser.Flow // until the next hop is located, the preferred one
	memo          Memo
	answer        uint32 // the hash of the To tag of the 2xx
	method        parser.Method
	state         state
	doom          Failure // to report when the timer fires
	accept503     bool
	locating      bool
	pinned        bool // the target is the far end of the request's dialog
	cancelling    bool // a CANCEL is sent, or waits for a provisional response
	acknowledged  bool // the template is the ACK of the 2xx
}

// Send starts a client transaction. It never calls the user before it returns.
func (l *Layer) Send(r *Request, owner Owner) Client {
	t := l.newClient(r.Method, l.mint.Random())
	t.owner, t.memo, t.patience = owner, r.Memo, cmp.Or(r.Patience, defaultPatience)
	t.accept503 = r.Accept503
	l.launch(t, r)
	return Client(t.self)
}

func (l *Layer) newClient(method parser.Method, branch Token) *client {
	h, t := l.clients.New()
	t.self, t.method, t.branch, t.started = h, method, branch, l.now
	t.expireOnly(l.now.Add(l.Lifetime()))
	l.clientIndex.Add(uint32(branch), h.Index())
	return t
}

func (l *Layer) launch(t *client, r *Request) {
	t.seed, t.flow = r.Seed, r.Prefer
	l.store(&t.template, r)
	l.locate(t)
}

// Remember notes that an early dialog of an INVITE has used a CSeq.
func (l *Layer) Remember(c Client, seq uint32) {
	if t := l.clients.Get(slab.Handle(c)); t != nil && t.memo.Seq != 0 {
		t.memo.Seq = max(t.memo.Seq, seq)
	}
}

// transmit sends the request for the first time on t.flow and starts its timers.
func (l *Layer) transmit(t *client) {
	if t.state == trying {
		t.started = l.now
		t.expireOnly(l.now.Add(l.responseWait(t))) // Timer B or F
		if !t.flow.Transport.Reliable() {
			t.resendAfter(l.now, l.cfg.T1) // Timer A or E
		}
	}
	l.armClient(t)
	l.resendRequest(t)
}

func (l *Layer) resendRequest(t *client) { l.net.Send(l.appendRequest(l.net.Buffer(), t), t.flow) }

func (l *Layer) onResponse(t *client, resp *parser.Message, from parser.Flow, answer uint32) {
	owner := t.owner
	switch {
	case t.state == completed || t.state == accepted:
		if !resp.Status.Provisional() && (t.state == completed || t.acknowledged && !t.locating) {
			l.resendRequest(t)
		}
		return
	case resp.Status.Provisional():
		l.onProvisional(t, resp.Status)
	case resp.Status == parser.StatusServiceUnavailable && !t.accept503 && l.canFailOver(t): // RFC 3263 §4.3
		l.failOver(t, resp)
		return
	case t.method != parser.INVITE:
		// Timer K would only absorb repeats, and unmatched responses are dropped anyway.
		l.endClient(t)
	case resp.Status.Failure():
		l.onFailureResponse(t, resp)
	default:
		l.onAnswer(t, resp, from, answer)
	}
	if owner != 0 {
		l.user.Response(owner, resp, from)
	}
}

func (l *Layer) onProvisional(t *client, status parser.Status) {
	first := t.state == trying
	t.state = proceeding
	switch {
	case t.method != parser.INVITE:
		t.expireAt = t.started.Add(l.Lifetime())
	case t.cancelling:
		if first {
			l.sendCancel(t)
		}
	case first || status != parser.StatusTrying && t.owner != 0: // RFC 3261 §16.7, step 2
		t.expireOnly(l.now.Add(t.patience))
	}
	l.armClient(t)
}

// onFailureResponse acknowledges a 300-699 response (RFC 3261 §17.1.1.3).
func (l *Layer) onFailureResponse(t *client, resp *parser.Message) {
	recalled := l.keepFailed(t)
	ack := l.sibling(t, parser.ACK, resp.To.Text, nil)
	l.store(&t.template, &ack)
	if t.state, t.owner = completed, 0; recalled {
		l.recalled.ACK = l.appendRequest(l.recalled.ACK, t)
	}
	l.resendRequest(t)
	if t.flow.Transport.Reliable() {
		l.buryClient(t)
		return
	}
	t.expireOnly(l.now.Add(max(l.Lifetime(), minTimerD))) // Timer D
	l.armClient(t)
}

func (l *Layer) clientTimer(t *client) {
	switch {
	case t.doom != 0:
		l.fail(t, t.doom)
	case l.now < t.expireAt:
		l.resendRequest(t)
		interval := 2 * t.interval
		if t.method != parser.INVITE && (t.state == proceeding || interval > l.cfg.T2) { // RFC 3261 §17.1.2.2
			interval = l.cfg.T2
		}
		t.resendAfter(l.now, interval)
		l.armClient(t)
	case t.state >= completed: // Timer D or M
		l.endClient(t)
	case t.state == trying && l.canFailOver(t):
		l.failOver(t, nil)
	case t.state == proceeding && t.method == parser.INVITE && !t.cancelling: // Timer C
		owner := t.owner
		t.owner = 0
		l.Cancel(Client(t.self), nil)
		if owner != 0 {
			l.user.Failed(owner, Timeout)
		}
	default:
		l.fail(t, Timeout)
	}
}

// failSoon fails a transaction from the timer, so that the user is not called from within its own call.
func (l *Layer) failSoon(t *client, cause Failure) {
	t.doom = cause
	t.expireOnly(0)
	l.armClient(t)
}

func (l *Layer) fail(t *client, cause Failure) {
	owner := t.owner
	l.keepFailed(t)
	l.buryClient(t) // even after a transport error, an earlier copy may have got through
	if owner != 0 {
		l.user.Failed(owner, cause)
	}
}

func (l *Layer) armClient(t *client) { l.timers.Set(2*t.self.Index()+1, t.next()) }

// buryClient ends a transaction. An initial INVITE leaves a tombstone, as a 2xx may yet come.
func (l *Layer) buryClient(t *client) {
	finished := tombstone{id: uint64(t.branch), detail: t.answer, memo: t.memo}
	l.endClient(t)
	if finished.memo.Seq != 0 {
		l.bury(finished)
	}
}

func (l *Layer) endClient(t *client) {
	l.timers.Stop(2*t.self.Index() + 1)
	l.clientIndex.Remove(uint32(t.branch), t.self.Index())
	l.texts.Free(&t.text)
	l.texts.Free(&t.cancelHeaders)
	l.spares.Free(t.spares)
	l.clients.Free(t.self)
}
