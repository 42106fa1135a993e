package txn

import (
	"cmp"
	"crypto/rand"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// Network is the layer's way out. A *transport.Loop is one.
type Network interface {
	// Buffer returns an empty slice to build the next message in.
	Buffer() []byte
	// Send queues a message. Failure is reported later, to [Layer.Undelivered].
	Send(msg []byte, to parser.Flow)
	// Address returns our host and port on a flow.
	Address(to parser.Flow) []byte
	// Locate appends the targets for a URI, in an order fixed by seed. Only as
	// many as dst has room for are tried. If it must look them up first, the
	// ticket is later passed to [Layer.Located].
	Locate(dst []parser.Flow, uri *parser.URI, seed, ticket uint64) (targets []parser.Flow, pending bool)
}

// Owner is the user's name for what a transaction belongs to. The user hears
// nothing of a transaction whose owner is 0.
type Owner uint64

// User is the transaction user of RFC 3261. It may call the layer from these
// methods. Messages are good until the method returns.
type User interface {
	// Response passes up a response to a client transaction: every
	// provisional one, and the first final one.
	Response(owner Owner, resp *parser.Message, from parser.Flow)
	// Failed says that a client transaction will get no final response.
	Failed(owner Owner, cause Failure)
	// Unwanted passes up a 2xx to an initial INVITE that nobody waits for: the
	// INVITE was abandoned, or another fork has answered. The user calls
	// [Layer.AcknowledgeUnwanted], and sends BYE unless the memo says Ended.
	Unwanted(resp *parser.Message, from parser.Flow, memo Memo)
	// Cancelled says that the INVITE of a server transaction was cancelled.
	// The CANCEL has been answered; the INVITE has not.
	Cancelled(owner Owner, cancel *parser.Message)
	// Deserted says that the client of a server INVITE transaction is gone: a
	// provisional response could not be delivered, or a 2xx got no ACK.
	Deserted(owner Owner)
}

// Failure is why a client transaction got no final response.
type Failure uint8

// The ways to fail.
const (
	// Timeout is Timer B, C or F.
	Timeout Failure = iota + 1
	// Unreachable is a transport error, or a next hop with no address.
	Unreachable
	// TooLarge is a request that has outgrown the largest message.
	TooLarge
)

// Config holds the layer's settings. A zero field takes its default.
type Config struct {
	// T1, T2 and T4 are the base timers of RFC 3261 §17.1.1.1 [500 ms, 4 s, 5 s].
	T1, T2, T4 time.Duration
	// MaxUDPRequest is the size above which a request tries TCP first [1300].
	// A negative size means never.
	MaxUDPRequest int
	// Contact is the host, and perhaps port, in our Contact. A name with SRV records
	// lets a dialog's requests fail over (RFC 3263 §4.3) [our address on the flow].
	Contact string
	// Quarantine is how long a failed target is tried only after the others [30 s].
	Quarantine time.Duration
	// Blocklist may be shared by layers whose times have the same epoch [one of its own].
	Blocklist *Blocklist
	// Secret seeds tokens and hashes, for a run that can be replayed [random].
	Secret [32]byte
}

// Layer holds the transactions of one shard.
type Layer struct {
	cfg  Config
	net  Network
	user User
	mint *Mint
	now  Time

	contact []byte // or nil

	servers     slab.Slab[server]
	clients     slab.Slab[client]
	spares      slab.Slab[spareTargets]
	serverIndex slab.Index
	clientIndex slab.Index
	tombstones  tombstoneQueue
	texts       slab.Arena
	timers      Wheel

	// Scratch space.
	key, text, headers, sentText []byte
	sent                         parser.Message
	nextHop                      parser.URI
	targets                      [maxTargets]parser.Flow

	recalled Exchange
	failed   Client // whose messages recalled has
}

// NewLayer returns a layer with no transactions, at time 0.
func NewLayer(cfg Config, net Network, user User) *Layer {
	cfg.T1 = cmp.Or(cfg.T1, 500*time.Millisecond)
	cfg.T2 = cmp.Or(cfg.T2, 4*time.Second)
	cfg.T4 = cmp.Or(cfg.T4, 5*time.Second)
	cfg.MaxUDPRequest = cmp.Or(cfg.MaxUDPRequest, 1300)
	cfg.Quarantine = cmp.Or(cfg.Quarantine, 30*time.Second)
	if cfg.Blocklist == nil {
		cfg.Blocklist = new(Blocklist)
	}
	if cfg.Secret == [32]byte{} {
		_, _ = rand.Read(cfg.Secret[:]) // never fails
	}
	l := &Layer{cfg: cfg, net: net, user: user, mint: newMint(cfg.Secret)}
	l.contact = append(l.contact, cfg.Contact...)
	return l
}

// Mint returns the layer's source of tokens, for its user to share.
func (l *Layer) Mint() *Mint { return l.mint }

// Lifetime returns 64*T1, after which a transaction gives up.
func (l *Layer) Lifetime() time.Duration { return 64 * l.cfg.T1 }

// SetTime tells the layer the time of the calls that follow.
func (l *Layer) SetTime(now Time) { l.now = now }

// Advance runs the timers that are due, and returns when to call it next.
func (l *Layer) Advance(now Time) Time {
	l.now = now
	for id, due := l.timers.Expired(now); due; id, due = l.timers.Expired(now) {
		if id%2 == 0 {
			_, t := l.servers.At(id / 2)
			l.serverTimer(t)
		} else {
			_, t := l.clients.At(id / 2)
			l.clientTimer(t)
		}
	}
	return min(l.timers.Next(), l.expireTombstones())
}

// Undelivered reports a message of ours that the network could not deliver
// (RFC 3261 §17.1.4, §17.2.4). It may have been cut short.
func (l *Layer) Undelivered(msg *parser.Message, to parser.Flow) {
	if msg.IsRequest() {
		l.requestUndelivered(msg, to)
	} else if msg.Status.Provisional() {
		l.provisionalUndelivered(msg)
	}
}

// Drop ends transactions, either of which may be 0, and sends nothing.
func (l *Layer) Drop(s Server, c Client) {
	if t := l.servers.Get(slab.Handle(s)); t != nil {
		l.endServer(t)
	}
	if t := l.clients.Get(slab.Handle(c)); t != nil {
		l.endClient(t)
	}
}

// Usage is what a layer holds.
type Usage struct {
	// Open counts whole transactions, and Lingering those shrunk to a tombstone.
	Open, Lingering int
	// Timers counts running timers.
	Timers int
	// Bytes counts stored messages and keys.
	Bytes int
}

// Usage returns what the layer holds now. All of it returns to zero.
func (l *Layer) Usage() Usage {
	return Usage{
		Open:      l.servers.Len() + l.clients.Len(),
		Lingering: l.tombstones.len(),
		Timers:    l.timers.Len(),
		Bytes:     l.texts.Size(),
	}
}

// schedule is the two timers that a transaction can run at once.
type schedule struct {
	resendAt Time // Timer A, E or G
	expireAt Time // any other
	interval time.Duration
}

func (s *schedule) next() Time { return min(s.resendAt, s.expireAt) }

// expireOnly stops retransmission.
func (s *schedule) expireOnly(at Time) { *s = schedule{resendAt: Never, expireAt: at} }

func (s *schedule) resendAfter(now Time, interval time.Duration) {
	s.resendAt, s.interval = now.Add(interval), interval
}
