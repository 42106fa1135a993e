package rf

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/spool"
)

const (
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
	// AnswerTimeout is that of the client.
	AnswerTimeout time.Duration
	// Replayed is the last entry that an earlier run may have sent.
	Replayed spool.Seq
	// OnInterval is told of the Acct-Interim-Interval in an answer. It may be nil.
	OnInterval func(charging.LegID, time.Duration)
	// OnReject is given a whole request that a peer has refused for good, before the spool lets go of it.
	OnReject func(message []byte, why string)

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

// job is an entry on its way.
type job struct {
	request diameter.Request // with nothing encoded if there is nothing to send
	leg     charging.LegID
	ends    bool
	seq     spool.Seq
	turn    <-chan struct{} // that of the leg's previous record, if it is not done
	done    chan struct{}
}

// receipt is what is kept of a job until the spool can forget it.
type receipt struct {
	seq  spool.Seq
	done <-chan struct{}
}

// Run sends until ctx ends. Many records are in flight, but only one of each leg.
func (s *Sender) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	inOrder := make(chan receipt, window)
	workers.Go(func() { s.acknowledge(ctx, inOrder) })
	turns, throttle := turns{last: map[charging.LegID]<-chan struct{}{}}, newThrottle(s.AnswerTimeout)
	idle := make(chan *job) // workers stay, since a new one would have to grow its stack
	work := func(j *job) {
		for ; j != nil && (j.turn == nil || await(ctx, j.turn)); j = <-idle {
			began := time.Now()
			if !s.deliver(ctx, j) {
				return
			}
			turns.finish(j)
			throttle.leave(time.Since(began))
		}
	}
	defer close(idle)
	s.read(ctx, func(j *job) {
		select {
		case inOrder <- receipt{j.seq, j.done}:
		case <-ctx.Done():
			return
		}
		if j.request.Encoded == nil {
			close(j.done)
		} else if throttle.enter(ctx) {
			turns.take(j)
			select {
			case idle <- j:
			default:
				workers.Go(func() { work(j) })
			}
		}
	})
}

// turns keeps the records of each leg in order.
type turns struct {
	mu   sync.Mutex
	last map[charging.LegID]<-chan struct{} // of the latest job that is not done
}

func (t *turns) take(j *job) {
	t.mu.Lock()
	defer t.mu.Unlock()
	j.turn, t.last[j.leg] = t.last[j.leg], j.done
}

func (t *turns) finish(j *job) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if close(j.done); t.last[j.leg] == j.done {
		delete(t.last, j.leg)
	}
}

// await reports whether something is done, rather than ctx.
func await(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
	}
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *Sender) read(ctx context.Context, dispatch func(*job)) {
	reader := s.Spool.Reader(s.Spool.Acked() + 1)
	defer reader.Close()
	var scratch []byte
	for skipped := uint64(0); ctx.Err() == nil; {
		seq, entry, err := reader.Next()
		if lost := reader.Lost(); lost > skipped {
			s.unreadable.Add(lost - skipped)
			skipped = lost
		}
		switch {
		case errors.Is(err, io.EOF):
			await(ctx, reader.Ready())
		case err != nil:
			s.trouble.Store(&err)
			pause(ctx, time.Second)
		default:
			dispatch(s.newJob(seq, entry, &scratch))
		}
	}
}

func (s *Sender) newJob(seq spool.Seq, entry []byte, scratch *[]byte) *job {
	r, err := charging.Decode(entry)
	j := &job{leg: r.Leg, ends: r.Ends(), seq: seq, done: make(chan struct{})}
	if err != nil {
		s.unreadable.Add(1)
	} else if !r.Kind.IsMarker() {
		*scratch = s.Encoder.appendBody((*scratch)[:0], &r)
		j.request = diameter.Request{
			Command: Accounting, Encoded: bytes.Clone(*scratch), SessionID: s.Encoder.SessionID(&r), EndToEnd: r.EndToEnd,
			Retransmitted: seq <= s.Replayed || r.MayRepeat(), Prefer: cdfNames(&r),
		}
	}
	return j
}

// acknowledge lets the spool forget each record once it and all before it are done with.
func (s *Sender) acknowledge(ctx context.Context, inOrder <-chan receipt) {
	for {
		select {
		case r := <-inOrder:
			if !await(ctx, r.done) {
				return
			}
			s.Spool.Ack(r.seq)
		case <-ctx.Done():
			return
		}
	}
}

// deliver tries until a peer takes the record or refuses it for good. It fails only if ctx ends.
func (s *Sender) deliver(ctx context.Context, j *job) bool {
	request := &j.request
	for tries, wait := 0, firstRetry; s.Client.WaitUp(ctx) == nil; tries, wait = tries+1, min(2*wait, lastRetry) {
		answer, err := s.Client.Do(ctx, *request)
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
		if seconds, ok := answer.Uint32(interimInterval.Attribute); ok && s.OnInterval != nil && !j.ends {
			s.OnInterval(j.leg, time.Duration(seconds)*time.Second)
		}
	case result.IsProtocolError() || result.IsTransient():
		return fmt.Errorf("%s answers %s", answer.Origin().Host, answer.Outcome())
	default:
		s.OnReject(s.Encoder.appendMessage(nil, j.request.SessionID, j.request.EndToEnd, j.request.Encoded), answer.Outcome())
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
