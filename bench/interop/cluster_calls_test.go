//go:build interop

package interop

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
	"github.com/trunkline-sip/trunkline/bench/internal/parties"
)

// Series that the tests of a pair wait on.
const (
	callsActive   = "trunkline_calls_active"
	callsAnswered = "trunkline_calls_answered_total"
	checkpointed  = "trunkline_cluster_calls"
	takenBack     = `trunkline_cluster_adoptions_total{how="restart"}`
	adopted       = `trunkline_cluster_adoptions_total{how="request"}`
)

// inFlight bounds the calls that are being set up, changed or ended at once.
const inFlight = 200

// dial makes calls that must all be answered.
func (s *site) dial(count int, setup parties.Setup) []*parties.Call {
	s.t.Helper()
	calls := make([]*parties.Call, count)
	must(s.t, parties.Each(count, inFlight, func(i int) (err error) {
		calls[i], err = s.parties.Dial(setup)
		return err
	}))
	return calls
}

// An action is something that a side does in a call.
type action func(*parties.Call, parties.Side) error

var (
	hangUp   action = (*parties.Call).HangUp
	reinvite action = (*parties.Call).Reinvite
)

// reinviteBoth has one side and then the other send a re-INVITE.
func reinviteBoth(call *parties.Call, first parties.Side) error {
	if err := call.Reinvite(first); err != nil {
		return err
	}
	return call.Reinvite(1 - first)
}

// onAll has the callers act in half of the calls, and the callees in the rest.
func (act action) onAll(calls []*parties.Call) error {
	return parties.Each(len(calls), inFlight, func(i int) error { return act(calls[i], parties.Side(i%2)) })
}

// together runs steps at the same time.
func (s *site) together(steps ...func() error) {
	s.t.Helper()
	must(s.t, parties.Each(len(steps), len(steps), func(i int) error { return steps[i]() }))
}

// awaitCharged waits until the CDF has the whole session of each call. The primary must be running.
func (s *site) awaitCharged(calls []*parties.Call) {
	s.t.Helper()
	for _, call := range calls {
		var fault error
		if err := s.primary.Await("records", func() bool { fault = s.ledger.chargedOnce(call.ID()); return fault == nil }); err != nil {
			s.t.Fatalf("%v: %v", err, fault)
		}
	}
}

// settle waits until both nodes hold nothing and the CDF has all their records.
// It then requires that each call was charged once, and brought so many BYEs.
func (s *site) settle(byes int, groups ...[]*parties.Call) {
	s.t.Helper()
	calls := slices.Concat(groups...)
	for _, m := range []*member{s.primary, s.secondary} {
		m.await(callsActive, 0)
		if m.clustered {
			m.await(checkpointed, 0)
		}
		m.await("trunkline_charging_legs_active", 0)
	}
	s.awaitCharged(calls)
	for _, m := range []*member{s.primary, s.secondary} {
		m.await("trunkline_records_waiting", 0)
		m.expect("trunkline_panics_total", 0)
	}
	must(s.t, parties.Each(len(calls), inFlight, func(i int) error {
		if got := calls[i].Seen(parties.Caller).Byes + calls[i].Seen(parties.Callee).Byes; got != byes {
			return fmt.Errorf("%s: its parties got %d BYEs, want %d", calls[i].ID(), got, byes)
		}
		return s.ledger.chargedOnce(calls[i].ID())
	}))
}

// traffic keeps some lines busy: each makes a call, changes it, hangs up and begins again. No call may fail.
type traffic struct {
	site    *site
	lines   [40]line
	stopped atomic.Bool
	running sync.WaitGroup
}

type line struct {
	laps  atomic.Int64
	calls []*parties.Call
}

func (s *site) startTraffic() *traffic {
	tr := &traffic{site: s}
	deadline := time.Now().Add(4 * lab.Patience)
	for i := range tr.lines {
		tr.running.Go(func() {
			// Some calls end before their first checkpoint, and some long after.
			hold := time.Duration(i+1) * 20 * time.Millisecond
			for l := &tr.lines[i]; !tr.stopped.Load() && time.Now().Before(deadline); l.laps.Add(1) {
				call, err := s.talk(hold, parties.Side(i%2), parties.Side(len(l.calls)%2))
				if err != nil {
					s.t.Errorf("the traffic failed: %v", err)
					return
				}
				l.calls = append(l.calls, call)
			}
		})
	}
	s.t.Cleanup(func() { tr.stop() })
	return tr
}

// awaitLap waits until each line has ended the call that it is in. No earlier
// request can then still time out, and mark as failed a node that is back.
func (tr *traffic) awaitLap(running *member) {
	tr.site.t.Helper()
	var laps []int64
	for i := range tr.lines {
		laps = append(laps, tr.lines[i].laps.Load())
	}
	for i, before := range laps {
		must(tr.site.t, running.Await("each line to end its call", func() bool { return tr.lines[i].laps.Load() > before }))
	}
}

// stop lets the calls end, and returns all that were made.
func (tr *traffic) stop() (calls []*parties.Call) {
	tr.stopped.Store(true)
	tr.running.Wait()
	for i := range tr.lines {
		calls = append(calls, tr.lines[i].calls...)
	}
	return calls
}

func (s *site) talk(hold time.Duration, changer, ender parties.Side) (*parties.Call, error) {
	call, err := s.parties.Dial(parties.Setup{})
	if err != nil {
		return nil, err
	}
	time.Sleep(hold / 2)
	if err := call.Reinvite(changer); err != nil {
		return nil, err
	}
	time.Sleep(hold / 2)
	return call, call.HangUp(ender)
}
