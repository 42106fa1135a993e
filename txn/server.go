package txn

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// state is a state of any of the four machines, in the order that they pass through them.
type state uint8

const (
	trying     state = iota // Calling, for a client INVITE transaction
	proceeding              // and Trying, for a server transaction
	completed
	confirmed
	accepted // RFC 6026
)

// Server is the handle of a server transaction. It is safe to use after the
// transaction has ended.
type Server slab.Handle

// server is the INVITE machine of RFC 3261 §17.2.1 and RFC 6026 §7.1, and the
// other one of RFC 3261 §17.2.2.
type server struct {
	self  slab.Handle
	owner Owner
	id    uint64
	key   slab.Text
	echo  slab.Text // the request's headers that responses copy
	last  slab.Text // the latest response
	schedule
	flow    parser.Flow
	uriHash uint32
	method  parser.Method
	state   state
	tagged  bool // the request has a To tag
}

func (t *server) tombstone() tombstone {
	return tombstone{id: t.id, key: t.key, detail: t.uriHash, method: t.method}
}

// Serve starts the server transaction of a request that Absorb did not take.
// The user must give it a final response.
func (l *Layer) Serve(a *Arrival, owner Owner) Server {
	req := a.Request
	h, t := l.servers.New()
	t.self, t.owner, t.id, t.method, t.state = h, owner, a.id, req.Method, proceeding
	t.flow, t.tagged = ReplyFlow(req, a.From), req.To.Tag != nil
	if !t.tagged {
		t.uriHash = l.uriHash(req)
	}
	l.text = appendEcho(l.text[:0], req, a.From)
	t.key, t.echo = l.texts.Put(a.key), l.texts.Put(l.text)
	if t.expireOnly(Never); t.method != parser.INVITE {
		t.expireAt = l.now.Add(l.tryingDelay())
		l.armServer(t)
	}
	l.serverIndex.Add(uint32(t.id), h.Index())
	return Server(h)
}

// tryingDelay is how long a client's Timer E takes to grow to T2. A request
// other than INVITE gets its 100 then, and no sooner (RFC 4320 §4.1).
func (l *Layer) tryingDelay() time.Duration {
	delay := l.cfg.T1
	for interval := 2 * l.cfg.T1; interval < l.cfg.T2; interval *= 2 {
		delay += interval
	}
	return delay
}

// Flow returns where a transaction's responses go.
func (l *Layer) Flow(s Server) parser.Flow {
	if t := l.servers.Get(slab.Handle(s)); t != nil {
		return t.flow
	}
	return parser.Flow{}
}

// Respond sends a response. After a final one it does nothing.
func (l *Layer) Respond(s Server, r *Response) {
	t := l.servers.Get(slab.Handle(s))
	if t == nil || t.state != proceeding {
		return
	}
	tag := r.Tag
	if t.tagged || r.Status == parser.StatusTrying {
		tag = 0
	} else if tag == 0 {
		tag = l.tagOf(t.id, l.texts.Bytes(t.key))
	}
	msg := r.appendTo(l.net.Buffer(), l.texts.Bytes(t.echo), tag)
	l.texts.Replace(&t.last, msg)
	l.net.Send(msg, t.flow)

	t.expireOnly(l.now.Add(l.Lifetime())) // Timer H, J or L
	switch reliable := t.flow.Transport.Reliable(); {
	case r.Reliable && r.Status.Provisional():
		t.resendAfter(l.now, l.cfg.T1)
	case r.Status.Provisional():
		t.expireOnly(Never)
	case t.method != parser.INVITE && reliable:
		l.endServer(t)
		return
	case t.method != parser.INVITE:
		t.state = completed
	case r.Status.Success():
		t.state = accepted
		t.resendAfter(l.now, l.cfg.T1) // on any transport: RFC 3261 §13.3.1.4
	default:
		t.state = completed
		if !reliable {
			t.resendAfter(l.now, l.cfg.T1) // Timer G
		}
	}
	if t.state != proceeding {
		l.texts.Free(&t.echo)
	}
	l.armServer(t)
}

// Confirm stops the repeating of a reliable provisional response or a 2xx,
// when the user has seen its PRACK or ACK.
func (l *Layer) Confirm(s Server) {
	switch t := l.servers.Get(slab.Handle(s)); {
	case t == nil:
	case t.state == proceeding:
		t.expireOnly(Never)
		l.armServer(t)
	case t.state == accepted:
		l.buryServer(t)
	}
}

// onRepeat answers a repeated request with the latest response.
func (l *Layer) onRepeat(t *server, from parser.Flow) {
	if from.Transport == t.flow.Transport && from.IP == t.flow.IP {
		t.flow.ConnPort = from.ConnPort // the client may have had to reconnect
	}
	if t.state == proceeding || t.state == completed { // Accepted absorbs: RFC 6026 §7.1
		l.resendResponse(t)
	}
}

func (l *Layer) resendResponse(t *server) {
	if t.last.Len() > 0 {
		l.net.Send(l.texts.Bytes(t.last), t.flow)
	}
}

// onACK stops retransmitting a 300-699 response (RFC 3261 §17.2.1). It returns
// false for the ACK of a 2xx, which is the user's (RFC 6026 §7.1).
func (l *Layer) onACK(t *server) bool {
	switch {
	case t.state != completed:
		return t.state != accepted
	case t.flow.Transport.Reliable():
		l.endServer(t)
	default:
		t.state = confirmed
		l.texts.Free(&t.last)
		t.expireOnly(l.now.Add(l.cfg.T4)) // Timer I
		l.armServer(t)
	}
	return true
}

func (l *Layer) serverTimer(t *server) {
	switch {
	case l.now < t.expireAt:
		l.resendResponse(t)
		interval := 2 * t.interval
		if t.state != proceeding { // a reliable 1xx has no ceiling: RFC 3262 §3
			interval = min(interval, l.cfg.T2)
		}
		t.resendAfter(l.now, interval)
		l.armServer(t)
	case t.state == proceeding && t.method != parser.INVITE:
		l.Respond(Server(t.self), &Response{Status: parser.StatusTrying})
	case t.state == proceeding: // no PRACK came; whoever asked for one decides what follows
		t.expireOnly(Never)
	default:
		owner, unacknowledged := t.owner, t.state == accepted
		l.endServer(t)
		if unacknowledged && owner != 0 {
			l.user.Deserted(owner)
		}
	}
}

func (l *Layer) provisionalUndelivered(resp *parser.Message) {
	a := l.Arrive(resp, parser.Flow{})
	if t, _ := l.findServer(&a); t != nil && t.method == parser.INVITE && t.state == proceeding && t.owner != 0 {
		l.user.Deserted(t.owner)
	}
}

func (l *Layer) armServer(t *server) { l.timers.Set(2*t.self.Index(), t.next()) }

func (l *Layer) buryServer(t *server) {
	finished := t.tombstone()
	t.key = slab.Text{}
	l.endServer(t)
	l.bury(finished)
}

func (l *Layer) endServer(t *server) {
	l.timers.Stop(2 * t.self.Index())
	l.serverIndex.Remove(uint32(t.id), t.self.Index())
	l.texts.Free(&t.key)
	l.texts.Free(&t.echo)
	l.texts.Free(&t.last)
	l.servers.Free(t.self)
}
