package diameter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
)

// ErrUnavailable is matched by the error of a request that no peer served: all
// are down, busy or silent, too many requests are waiting, or the deadline passed.
var ErrUnavailable = errors.New("no Diameter peer is available")

var (
	errTimeout  = errors.New("no answer in time")
	errLinkLost = errors.New("the connection was lost")
)

// Request is a request to be sent. Session-Id, Origin-Host, Origin-Realm and
// Destination-Realm are put before its AVPs.
type Request struct {
	Command Command
	AVPs    AVPs
	// Encoded are more AVPs, as they are on the wire, for a sender that cannot afford to make them one by one.
	Encoded []byte
	// SessionID and EndToEnd are made if they are zero.
	SessionID string
	EndToEnd  uint32
	// Retransmitted sets the T flag from the start, as for a record replayed from disk.
	Retransmitted bool
	// Prefer names peers to try before the others, each by its Origin-Host or by
	// the host or host:port of its address. A name that no peer has is passed over.
	Prefer []string
}

// Answer is the answer to a Request.
type Answer struct {
	*Message
	// Resent is set if the request had gone out before without being answered, and so may have taken effect twice.
	Resent bool
}

// exchange is a request on its way through the peers.
type exchange struct {
	Request
	local       *endpoint
	application uint32
	// arrivals has room for an answer to every sending, since a late one is as good as any.
	arrivals   chan arrival
	sendings   []sending
	unanswered int
}

type sending struct {
	on       *conn
	hopByHop uint32
}

func newExchange(local *endpoint, application uint32, request Request, maxSendings int) *exchange {
	if request.SessionID == "" {
		request.SessionID = local.newSessionID()
	}
	if request.EndToEnd == 0 {
		request.EndToEnd = local.newEndToEnd()
	}
	return &exchange{Request: request, local: local, application: application, arrivals: make(chan arrival, maxSendings)}
}

func (x *exchange) finish() {
	for _, s := range x.sendings {
		s.on.forget(s.hopByHop)
	}
}

// Do sends a request to the first peer that is up and returns its answer, whatever
// the result. It moves on to the next peer if the connection fails, no answer comes
// in time, or the answer is 3002 or 3004 (RFC 6733 §5.5.4).
func (c *Client) Do(ctx context.Context, request Request) (answer Answer, err error) {
	c.requests.Add(1)
	if c.outstanding.Add(1) > int64(c.config.MaxOutstanding) {
		err = fmt.Errorf("%w: %d requests are already waiting", ErrUnavailable, c.config.MaxOutstanding)
	} else {
		answer, err = c.tryPeers(ctx, request)
	}
	c.outstanding.Add(-1)
	if err != nil {
		c.failures.Add(1)
	}
	return answer, err
}

func (c *Client) tryPeers(ctx context.Context, request Request) (Answer, error) {
	x := newExchange(c.local, c.service.ID, request, len(c.config.Peers)*(1+c.config.Resends))
	defer x.finish()
	var tried []Address
	var failure error
	for {
		v := c.view.Load()
		p := v.choose(request.Prefer, c.silences.appendResting(tried))
		if p == nil || !p.Up {
			p = v.choose(request.Prefer, tried)
		}
		switch {
		case ctx.Err() != nil:
			return Answer{}, interrupted(ctx)
		case p == nil && failure == nil:
			return Answer{}, fmt.Errorf("%w: %v: %w", ErrUnavailable, v.peers[0].Address, v.peers[0].Cause)
		case p == nil:
			return Answer{}, fmt.Errorf("%w: %w", ErrUnavailable, failure)
		case p.isStarting():
			select {
			case <-v.outdated:
			case <-ctx.Done():
			}
			continue
		case len(tried) > 0:
			c.failovers.Add(1)
		}
		tried = append(tried, p.Address)
		asked := time.Now()
		answer, err := c.tryPeer(ctx, x, p.link)
		c.silences.note(p.Address, asked, err, c.config.Rest)
		if _, moveOn := errors.AsType[peerFailure](err); !moveOn {
			return answer, err
		}
		failure = fmt.Errorf("%v: %w", p.Address, err)
	}
}

// choose returns the best untried peer that is up; or else one that is still
// making its first connection, and is worth waiting for; or else nil.
func (v *view) choose(prefer []string, tried []Address) *peerView {
	first := func(fits func(*peerView) bool) *peerView {
		for i := range v.peers {
			if p := &v.peers[i]; fits(p) && !slices.Contains(tried, p.Address) {
				return p
			}
		}
		return nil
	}
	for _, name := range prefer {
		if p := first(func(p *peerView) bool { return p.Up && p.isCalled(name) }); p != nil {
			return p
		}
	}
	return cmp.Or(first(func(p *peerView) bool { return p.Up }), first((*peerView).isStarting))
}

// peerFailure is an error that another peer might not give.
type peerFailure struct{ error }

func (c *Client) tryPeer(ctx context.Context, x *exchange, l *link) (Answer, error) {
	realm := l.remote.Realm
	if l.remote.isRelay() {
		realm = c.local.Realm
	}
	for resends := 0; ; resends++ {
		answer, err := x.send(ctx, l, cmp.Or(c.config.Realm, realm), time.After(c.config.AnswerTimeout))
		timedOut := errors.Is(err, peerFailure{errTimeout})
		if timedOut || errors.Is(err, context.DeadlineExceeded) {
			c.timeouts.Add(1)
		}
		if !timedOut || resends == c.config.Resends {
			return answer, err
		}
		c.resends.Add(1)
	}
}

// send sends the request once, and waits for an answer to any of its sendings.
func (x *exchange) send(ctx context.Context, l *link, realm string, timeout <-chan time.Time) (Answer, error) {
	header := diam.Header{
		CommandFlags: diam.RequestFlag | diam.ProxiableFlag, CommandCode: uint32(x.Command),
		ApplicationID: x.application, HopByHopID: l.expect(x.arrivals), EndToEndID: x.EndToEnd,
	}
	x.sendings = append(x.sendings, sending{l.conn, header.HopByHopID})
	// A sending that was answered with an error took no effect, and is no ground for the flag (RFC 6733 §3).
	if x.Retransmitted || x.unanswered > 0 {
		header.CommandFlags |= diam.RetransmittedFlag
	}
	wire, err := encodeWith(header, x.Encoded, AVPs{SessionID.Text(x.SessionID)}, x.local.origin, AVPs{DestinationRealm.Text(realm)}, x.AVPs)
	if err != nil {
		return Answer{}, err
	}
	queue := l.requests
	if offer(queue, wire) { // as nearly always, and for much less than the select below
		queue = nil
		x.unanswered++
	}
	for {
		select {
		case queue <- wire:
			queue = nil
			x.unanswered++
		case a := <-x.arrivals:
			x.unanswered--
			if !a.isTurnedAway() {
				return x.accept(a)
			}
			if a.on == l.conn {
				return Answer{}, peerFailure{errors.New(a.Outcome())}
			}
		case <-l.lost:
			if len(x.arrivals) == 0 {
				return Answer{}, peerFailure{errLinkLost}
			}
		case <-timeout:
			return Answer{}, peerFailure{errTimeout}
		case <-ctx.Done():
			return Answer{}, interrupted(ctx)
		}
	}
}

func (a arrival) isTurnedAway() bool {
	result := a.Result()
	return result == UnableToDeliver || result == TooBusy
}

func (x *exchange) accept(a arrival) (Answer, error) {
	switch {
	case a.fault != nil:
		return Answer{}, fmt.Errorf("the answer of %s cannot be read: %w", a.on.remote.Host, a.fault)
	case a.command() != x.Command:
		return Answer{}, fmt.Errorf("%s answered command %d with command %d", a.on.remote.Host, x.Command, a.command())
	case a.Result().Code == 0:
		return Answer{}, fmt.Errorf("the answer of %s has no result", a.on.remote.Host)
	}
	return Answer{Message: a.Message, Resent: x.Retransmitted || x.unanswered > 0}, nil
}

// interrupted takes a deadline, but not a cancellation, for a failure of the peers.
func interrupted(ctx context.Context) error {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	}
	return ctx.Err()
}
