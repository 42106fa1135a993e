package h248

import (
	"errors"
	"strconv"
	"time"

	"github.com/cespare/xxhash/v2"
)

const (
	// LatestVersion is that of the messages that are sent, unless the peer registers with a lower one.
	LatestVersion = 2

	firstResend = 200 * time.Millisecond
	lastResend  = 4 * time.Second  // RFC 3525 §D.1.3
	longTimer   = 30 * time.Second // RFC 3525 §D.1.1
	// lateness is how long a reply is still passed on once its request has been given up.
	lateness = 5 * time.Minute

	maxKeptReplies = 1 << 18
)

// Host is an endpoint's surroundings. The endpoint and all of these run on one goroutine.
type Host struct {
	// Sender is our message identifier.
	Sender string
	// FirstID should differ from run to run, as the peer remembers its replies.
	FirstID uint32
	Send    func(datagram []byte)
	After   func(time.Duration, func())
	// Serve returns the actions that reply to a request of the peer's.
	Serve func(version int, request Item) []Item
}

// Endpoint runs the transactions with one peer.
type Endpoint struct {
	// Version is that of the messages that are sent.
	Version int

	host     Host
	lastID   uint32
	requests map[string]*request
	replies  map[uint64][]byte // by a hash of the whole request, as a peer that restarts repeats its ids
}

type request struct {
	datagram []byte
	done     func(reply Item)
	pending  bool // the peer has it
}

// NewEndpoint returns an endpoint with no transactions.
func NewEndpoint(host Host) *Endpoint {
	return &Endpoint{Version: LatestVersion, host: host, lastID: host.FirstID, requests: map[string]*request{}, replies: map[uint64][]byte{}}
}

func (e *Endpoint) encode(item Item) []byte {
	return Message{Version: e.Version, Sender: e.host.Sender, Items: []Item{item}}.Bytes()
}

// Request sends an action until it has a reply, which done then gets. After 30 s
// done gets the zero Item, and is called once more if the reply comes after all.
// After withdraw, nothing more is sent or passed on.
func (e *Endpoint) Request(action Item, done func(reply Item)) (withdraw func()) {
	e.lastID = max(e.lastID+1, 1)
	id := strconv.FormatUint(uint64(e.lastID), 10)
	r := &request{datagram: e.encode(Transaction.Is(id, action)), done: done}
	e.requests[id] = r
	e.transmit(id, r, firstResend, longTimer)
	return func() { delete(e.requests, id) }
}

func (e *Endpoint) transmit(id string, r *request, wait, left time.Duration) {
	e.host.Send(r.datagram)
	e.await(id, r, min(wait, left), left)
}

func (e *Endpoint) await(id string, r *request, wait, left time.Duration) {
	e.host.After(wait, func() {
		switch left -= wait; {
		case e.requests[id] != r:
		case left <= 0:
			e.host.After(lateness, func() { delete(e.requests, id) })
			r.done(Item{})
		case r.pending && wait < lastResend: // RFC 3525 §D.1.4
			e.await(id, r, min(lastResend, left), left)
		default:
			e.transmit(id, r, min(2*wait, lastResend), left)
		}
	})
}

// Receive handles a datagram from the peer. The error says why it was of no use.
func (e *Endpoint) Receive(datagram []byte) error {
	m, err := Parse(datagram)
	for _, item := range m.Items {
		id, notID := strconv.ParseUint(item.Value, 10, 32)
		r := e.requests[strconv.FormatUint(id, 10)]
		switch {
		case item.Is(Error):
			err = errors.New("h248: the peer refused a message: " + item.String())
		case notID != nil:
		case item.Is(Transaction):
			e.serve(m.Version, item)
		case item.Is(Pending) && r != nil:
			r.pending = true
		case item.Is(Reply):
			e.onReply(strconv.FormatUint(id, 10), item)
		}
	}
	return err
}

func (e *Endpoint) onReply(id string, reply Item) {
	if reply.Find(ImmAckRequired).Found() {
		e.host.Send(e.encode(ResponseAck.Of(Item{Name: id})))
	}
	if r := e.requests[id]; r != nil {
		delete(e.requests, id)
		r.done(reply)
	}
}

// serve carries a request out at most once (RFC 3525 §D.1.1).
func (e *Endpoint) serve(version int, req Item) {
	key := xxhash.Sum64String(req.String())
	reply, repeated := e.replies[key]
	if !repeated {
		reply = e.encode(Reply.Is(req.Value, e.host.Serve(version, req)...))
	}
	if !repeated && len(e.replies) < maxKeptReplies {
		e.replies[key] = reply
		e.host.After(longTimer, func() { delete(e.replies, key) })
	}
	e.host.Send(reply)
}
