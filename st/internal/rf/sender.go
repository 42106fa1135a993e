package rf

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/spool"
)

const (
	// lanes is how many requests may be in flight. A leg's records keep to one lane, and so to their order.
	lanes = 512
	// window is how far the sender reads past the oldest record that is not delivered.
	window = 8192

	firstRetry = 50 * time.Millisecond
	lastRetry  = 5 * time.Second
)

// Sender delivers the records of a spool.
type Sender struct {
	Client  *diameter.Client
	Encoder *Encoder
	Spool   *spool.Spool
	// Replayed is the last entry that an earlier run may have sent.
	Replayed spool.Seq
	// OnInterval is told of the Acct-Interim-Interval in an answer. It may be nil.
	OnInterval func(charging.LegID, time.Duration)
	// OnReject is given a record that a peer has refused for good, before the spool lets go of it.
	OnReject func(r *charging.Record, why string)

	delivered, rejected, unreadable atomic.Uint64
	trouble                         atomic.Pointer[error]
}

// Progress is what a sender has done.
type Progress struct {
	Delivered, Rejected, Unreadable uint64
	// Trouble is why records are waiting, or nil.
	Trouble error
}

// Progress is safe for concurrent use.
func (s *Sender) Progress() Progress {
	p := Progress{Delivered: s.delivered.Load(), Rejected: s.rejected.Load(), Unreadable: s.unreadable.Load()}
	if trouble := s.trouble.Load(); trouble != nil {
		p.Trouble = *trouble
	}
	if peers := s.Client.Peers(); !s.Client.Up() && peers[0].Cause != nil {
		p.Trouble = fmt.Errorf("%v: %w", peers[0].Address, peers[0].Cause)
	}
	return p
}

type job struct {
	charging.Record
	seq  spool.Seq
	done chan struct{}
}

// Run sends until ctx ends.
func (s *Sender) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	inOrder := make(chan *job, window)
	workers.Go(func() { s.acknowledge(ctx, inOrder) })
	var queues [lanes]chan *job
	s.read(ctx, func(j *job, sendable bool) {
		if !put(ctx, inOrder, j) || !sendable {
			return
		}
		queue := &queues[laneOf(j.Leg)]
		if *queue == nil {
			*queue = make(chan *job, 4*window/lanes)
			workers.Go(func() { s.work(ctx, *queue) })
		}
		put(ctx, *queue, j)
	})
}

var laneSeed = maphash.MakeSeed()

func laneOf(leg charging.LegID) uint64 {
	return maphash.Comparable(laneSeed, leg) % lanes
}

func put(ctx context.Context, queue chan<- *job, j *job) bool {
	select {
	case queue <- j:
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *Sender) read(ctx context.Context, dispatch func(j *job, sendable bool)) {
	reader := s.Spool.Reader(s.Spool.Acked() + 1)
	defer reader.Close()
	for skipped := uint64(0); ctx.Err() == nil; {
		seq, entry, err := reader.Next()
		if lost := reader.Lost(); lost > skipped {
			s.unreadable.Add(lost - skipped)
			skipped = lost
		}
		switch {
		case errors.Is(err, io.EOF):
			select {
			case <-reader.Ready():
			case <-ctx.Done():
			}
		case err != nil:
			s.trouble.Store(&err)
			pause(ctx, time.Second)
		default:
			dispatch(s.newJob(seq, entry))
		}
	}
}

func (s *Sender) newJob(seq spool.Seq, entry []byte) (j *job, sendable bool) {
	record, err := charging.Decode(bytes.Clone(entry))
	if err != nil {
		s.unreadable.Add(1)
	}
	j = &job{Record: record, seq: seq, done: make(chan struct{})}
	if sendable = err == nil && record.Kind != charging.Alive; !sendable {
		close(j.done)
	}
	return j, sendable
}

// acknowledge lets the spool forget each record once it and all before it are done with.
func (s *Sender) acknowledge(ctx context.Context, inOrder <-chan *job) {
	for {
		select {
		case j := <-inOrder:
			select {
			case <-j.done:
				s.Spool.Ack(j.seq)
			case <-ctx.Done():
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

func (s *Sender) work(ctx context.Context, queue <-chan *job) {
	var body []byte
	for {
		select {
		case j := <-queue:
			body = s.Encoder.appendBody(body[:0], &j.Record)
			if !s.deliver(ctx, j, body) {
				return
			}
			close(j.done)
		case <-ctx.Done():
			return
		}
	}
}

// deliver tries until a peer takes the record or refuses it for good. It fails only if ctx ends.
func (s *Sender) deliver(ctx context.Context, j *job, body []byte) bool {
	request := diameter.Request{
		Command: Accounting, Encoded: body, SessionID: s.Encoder.SessionID(j.Leg), EndToEnd: j.EndToEnd,
		Retransmitted: j.seq <= s.Replayed, Prefer: cdfNames(&j.Record),
	}
	for tries, wait := 0, firstRetry; s.Client.WaitUp(ctx) == nil; tries, wait = tries+1, min(2*wait, lastRetry) {
		answer, err := s.Client.Do(ctx, request)
		if err == nil {
			if err = s.settle(j, answer); err == nil {
				return true
			}
			// Such as DIAMETER_OUT_OF_SPACE, which another peer may not be.
			peers := s.Client.Peers()
			request.Prefer = []string{peers[(tries+1)%len(peers)].Identity.Host}
		}
		if ctx.Err() != nil {
			break
		}
		s.trouble.Store(new(err))
		request.Retransmitted = true
		pause(ctx, wait)
	}
	return false
}

// settle returns an error if the answer says that the record may be taken later (RFC 6733 §7.1).
func (s *Sender) settle(j *job, answer diameter.Answer) error {
	switch result := answer.Result(); {
	case result.IsSuccess():
		s.delivered.Add(1)
		if seconds, ok := answer.Uint32(interimInterval.Attribute); ok && s.OnInterval != nil && !j.Ends() {
			s.OnInterval(j.Leg, time.Duration(seconds)*time.Second)
		}
	case result.IsProtocolError() || result.IsTransient():
		return fmt.Errorf("%s answers %s", answer.Origin().Host, answer.Outcome())
	default:
		s.OnReject(&j.Record, answer.Outcome())
		s.rejected.Add(1)
	}
	if s.trouble.Load() != nil {
		s.trouble.Store(nil)
	}
	return nil
}

// cdfNames returns the hosts that P-Charging-Function-Addresses names, which it may do as Diameter URIs (RFC 6733 §4.3.1).
func cdfNames(r *charging.Record) (names []string) {
	for name := range r.Texts.All(charging.CDF) {
		if _, afterScheme, ok := bytes.Cut(name, []byte("://")); ok {
			name = afterScheme
		}
		name, _, _ = bytes.Cut(name, []byte(";"))
		names = append(names, string(name))
		if colon := bytes.LastIndexByte(name, ':'); colon > 0 && (name[colon-1] == ']' || bytes.Count(name, []byte(":")) == 1) {
			names = append(names, string(name[:colon]))
		}
	}
	return names
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
