package simulation

import (
	"net/netip"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

const (
	// maxReaction is the longest that an agent or a lookup holds up a reply.
	maxReaction  = 1500 * time.Millisecond
	manySetbacks = 3
)

// facts are what the network knows of a call, from every packet on every hop.
type facts struct {
	trips    []*trip
	attempts []*attempt
	// touched says that some packet was lost, repeated or late at all, and
	// setbacks are when one was lost, or late by T1.
	touched  bool
	setbacks []time.Time
	// readmitted is when the node took an INVITE that it had refused.
	readmitted time.Time
	// callID is the caller's.
	callID string
	// notified is when the node first sent the caller a 181.
	notified time.Time
	// parted is when the first BYE or CANCEL was sent, and quiet is when the last packet arrives.
	parted, quiet time.Time
}

// trip is a message that is repeated on one hop until a reply comes back: a
// request until its response, or the final response to an INVITE until its ACK.
type trip struct {
	tripKey
	toNode  bool
	branch  string
	origin  int           // the same for a message on each of its hops, or 0
	ceiling time.Duration // of the interval between copies, or 0 if there is only one

	first, last           time.Time // when copies were sent
	arrivals              []time.Time
	firstReply, lastReply time.Time // when replies were sent
	replied               time.Time // when one first arrived
	refused               bool
}

type tripKey struct {
	method parser.Method // ACK for the trip of a final response
	seq    uint32
	name   string
}

// attempt is an initial INVITE from the node, with any failover.
type attempt struct {
	callID  string
	seq     uint32
	origin  int // the same for all that come of one INVITE of the caller's
	uri     string
	branch  string
	targets []netip.AddrPort
	began   time.Time
	// progress is when the node first got more than 100 Trying from the last
	// target, and rang is when it first got a 101-199 from any.
	progress, rang time.Time
	bounced        bool
	// failures are the 300-699 responses that were sent to it.
	failures []parser.Status
}

// sighting is a packet as it leaves, and its fate.
type sighting struct {
	sim.Packet
	*parser.Message
	origin   int
	now      time.Time
	arrivals []time.Time
	bounces  bool
}

func (s *sighting) arrival() (first time.Time) {
	for _, at := range s.arrivals {
		first = earlier(first, at)
	}
	return first
}

func (s *sighting) requestKey() tripKey { return tripKey{s.Method, s.CSeq, string(s.Via.Branch)} }

func (s *sighting) finalKey() tripKey {
	return tripKey{parser.ACK, s.CSeq, string(s.From.Tag) + " " + string(s.To.Tag)}
}

func (f *facts) see(s *sighting, latency time.Duration) {
	if s.Method == parser.INVITE {
		f.seeAttempt(s)
	}
	f.seeCourse(s)
	arrival := s.arrival()
	f.touched = f.touched || len(s.arrivals) != 1 || arrival.Sub(s.now) > latency
	switch late := arrival.Sub(s.now); {
	case s.Peer.Transport.Reliable() && (arrival.IsZero() || late > agent.T4): // a partition, which no repeat gets round
		f.setbacks = append(f.setbacks, slices.Repeat([]time.Time{s.now}, manySetbacks)...)
	case arrival.IsZero() || late >= agent.T1:
		f.setbacks = append(f.setbacks, s.now)
	}
	switch {
	case s.bounces:
	case s.Method == parser.ACK:
		f.seeReply(s, s.finalKey())
	case s.IsRequest() && s.Method == parser.INVITE:
		f.seeCopy(s, s.requestKey(), agent.Timeout)
	case s.IsRequest():
		f.seeCopy(s, s.requestKey(), agent.T2)
	case s.Method == parser.INVITE:
		if f.seeReply(s, s.requestKey()); !s.Status.Provisional() {
			f.seeCopy(s, s.finalKey(), agent.T2)
		}
	case !s.Status.Provisional():
		f.seeReply(s, s.requestKey())
	}
}

func (f *facts) seeCourse(s *sighting) {
	if f.callID == "" {
		f.callID = string(s.CallID)
	}
	if s.Status == parser.StatusCallIsBeingForwarded && f.callID == string(s.CallID) {
		f.notified = earlier(f.notified, s.now)
	}
	if s.Method == parser.BYE || s.Method == parser.CANCEL {
		f.parted = earlier(f.parted, s.now)
	}
	f.quiet = later(f.quiet, s.now)
	for _, at := range s.arrivals {
		f.quiet = later(f.quiet, at)
	}
}

func (f *facts) findTrip(key tripKey) *trip {
	for _, t := range slices.Backward(f.trips) {
		if t.tripKey == key {
			return t
		}
	}
	return nil
}

func (f *facts) seeCopy(s *sighting, key tripKey, ceiling time.Duration) {
	t := f.findTrip(key)
	if t == nil {
		if s.Peer.Transport.Reliable() && !s.Status.Success() {
			ceiling = 0
		}
		t = &trip{tripKey: key, branch: string(s.Via.Branch), origin: s.origin, ceiling: ceiling, first: s.now}
		t.toNode = !s.FromNode || s.Peer.Addr() == sim.NodeAddr
		f.trips = append(f.trips, t)
	}
	t.last, t.arrivals = s.now, append(t.arrivals, s.arrivals...)
}

func (f *facts) seeReply(s *sighting, key tripKey) {
	t := f.findTrip(key)
	if t == nil {
		return
	}
	t.firstReply, t.lastReply, t.replied = earlier(t.firstReply, s.now), s.now, earlier(t.replied, s.arrival())
	if t.refused && s.Status == parser.StatusTrying {
		f.readmitted = earlier(f.readmitted, s.now)
	}
	t.refused = t.refused || s.FromNode && s.Status == parser.StatusServiceUnavailable && t.firstReply.Equal(s.now)
}

func (f *facts) seeAttempt(s *sighting) {
	i := slices.IndexFunc(f.attempts, func(a *attempt) bool { return a.callID == string(s.CallID) && a.seq == s.CSeq })
	if !s.IsRequest() {
		if i >= 0 && f.attempts[i].branch == string(s.Via.Branch) && s.Status != parser.StatusTrying && s.Status != parser.StatusServiceUnavailable {
			f.attempts[i].progress = earlier(f.attempts[i].progress, s.arrival())
		}
		if i >= 0 && s.Status.Provisional() && s.Status != parser.StatusTrying {
			f.attempts[i].rang = earlier(f.attempts[i].rang, s.arrival())
		}
		if i >= 0 && s.Status.Failure() {
			f.attempts[i].failures = append(f.attempts[i].failures, s.Status)
		}
		return
	}
	if !s.FromNode || s.To.Tag != nil {
		return
	}
	if i < 0 {
		i, f.attempts = len(f.attempts), append(f.attempts, &attempt{
			callID: string(s.CallID), seq: s.CSeq, origin: s.origin, uri: string(s.URI.Text), began: s.now,
		})
	}
	a := f.attempts[i]
	if !slices.Contains(a.targets, s.Peer.Addr()) {
		a.targets, a.branch, a.progress = append(a.targets, s.Peer.Addr()), string(s.Via.Branch), time.Time{}
	}
	if a.branch == string(s.Via.Branch) {
		a.bounced = s.bounces
	}
}

// lapse returns when the network first made a trip time out, or zero.
func (f *facts) lapse() (first time.Time) {
	for i, t := range f.trips {
		if deadline := t.first.Add(agent.Timeout); f.heldUp(i, deadline) || t.method == parser.CANCEL && f.finalHeldUp(t.branch, deadline) {
			first = earlier(first, deadline)
		}
	}
	return first
}

// finalHeldUp is heldUp for the final response to an INVITE, which shares the timeout of a CANCEL (RFC 3261 §9.1).
func (f *facts) finalHeldUp(branch string, until time.Time) bool {
	i := slices.IndexFunc(f.trips, func(t *trip) bool { return t.method == parser.ACK && t.branch == branch })
	return i >= 0 && by(f.trips[i].first, until) && f.heldUp(i, until)
}

// heldUp reports whether the network, and nothing else, kept a trip from ending before a time.
func (f *facts) heldUp(i int, until time.Time) bool {
	t := f.trips[i]
	if !t.replied.IsZero() && t.replied.Before(until) || !t.persisted(until) {
		return false
	}
	var first, last time.Time
	for _, at := range t.arrivals {
		if at.Before(until) {
			first, last = earlier(first, at), later(last, at)
		}
	}
	switch {
	case first.IsZero() || until.Sub(first) <= maxReaction:
		return true
	case by(t.firstReply, until):
		return !t.lastReply.Before(last)
	}
	// The receiver had not replied, which only the node may do, while it waits for the next hop.
	until = until.Add(-maxReaction)
	for next := i + 1; t.toNode && t.origin != 0 && next < len(f.trips); next++ {
		if f.trips[next].origin == t.origin && f.trips[next].first.Before(until) && f.heldUp(next, until) {
			return true
		}
	}
	return false
}

// persisted reports whether the sender left out no copy that was due just before a time.
func (t *trip) persisted(until time.Time) bool {
	const rounding = 20 * time.Millisecond
	return t.ceiling == 0 || until.Sub(t.last) <= min(t.last.Sub(t.first)+agent.T1, t.ceiling)+rounding
}

// troubled reports whether the network set the call back often during a wait.
func (f *facts) troubled(since, until time.Time) bool {
	count := 0
	for _, at := range f.setbacks {
		if by(since, at) && by(at, until) {
			count++
		}
	}
	return count >= manySetbacks
}
