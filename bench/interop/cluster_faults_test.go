//go:build interop

package interop

import (
	"errors"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/parties"
)

const callLimit = 100

// race offers calls to some nodes at once, and returns those that are answered. The rest must get 486.
func (s *site) race(count int, nodes ...*member) []*parties.Call {
	s.t.Helper()
	calls := make([]*parties.Call, count)
	must(s.t, parties.Each(count, count, func(i int) (err error) {
		calls[i], err = s.parties.Dial(parties.Setup{Server: nodes[i%len(nodes)].SIP})
		if errors.Is(err, parties.Refusal(486)) {
			return nil
		}
		return err
	}))
	return slices.DeleteFunc(calls, func(call *parties.Call) bool { return call == nil })
}

// fill offers more calls than there are places until all have come free, and requires that there are no more.
func (s *site) fill(places int, nodes ...*member) (calls []*parties.Call) {
	s.t.Helper()
	const extra = 20
	err := nodes[0].Await("places to come free", func() bool {
		time.Sleep(100 * time.Millisecond)
		calls = append(calls, s.race(places-len(calls)+extra, nodes...)...)
		return len(calls) >= places
	})
	if calls = append(calls, s.race(extra, nodes...)...); len(calls) != places {
		s.t.Fatalf("%d calls were admitted, want %d (%v)", len(calls), places, err)
	}
	return calls
}

func TestClusterSharesALimit(t *testing.T) {
	onSite(t, siteConfig{callLimit: callLimit}, func(s *site) {
		raced := s.race(3*callLimit, s.primary, s.secondary)
		if len(raced) != callLimit {
			t.Fatalf("%d calls were admitted, want %d", len(raced), callLimit)
		}
		must(t, hangUp.onAll(raced))
		s.settle(1, raced)

		// The places of a dead node expire, and those of the living one do not.
		const living = 40
		kept := s.dial(living, parties.Setup{Server: s.secondary.SIP})
		orphans := s.fill(callLimit-living, s.primary)
		s.primary.await(checkpointed, len(orphans))
		kill(t, s.primary.Process)
		s.failOver(func() { must(t, hangUp.onAll(orphans[:2])) })
		instead := s.fill(callLimit-living, s.secondary)

		// Adopted calls count again, so ending as many others frees no place.
		must(t, reinvite.onAll(orphans[2:]))
		must(t, hangUp.onAll(instead))
		last := s.fill(2, s.secondary)

		must(t, hangUp.onAll(slices.Concat(kept, orphans[2:], last)))
		s.primary.start()
		s.failBack()
		again := s.fill(callLimit, s.primary, s.secondary)
		must(t, hangUp.onAll(again))
		s.settle(1, kept, orphans, instead, last, again)
	})
}

func TestClusterOutlivesRedis(t *testing.T) {
	onSite(t, siteConfig{}, func(s *site) {
		const held = 200
		const alarm = `trunkline_alarm_active{alarm="cluster_unavailable"}`
		before := s.dial(held, parties.Setup{})
		s.primary.await(checkpointed, held)
		load := s.startTraffic()
		s.primary.awaitAnswers()

		kill(t, s.redis)
		meanwhile := s.dial(held, parties.Setup{})
		s.primary.await(alarm, 1)
		s.secondary.await(alarm, 1)
		s.primary.awaitAnswers()
		must(t, hangUp.onAll(before[:held/2]))

		s.startRedis()
		s.primary.await(alarm, 0)
		s.secondary.await(alarm, 0)
		s.primary.awaitAnswers()
		short, up := load.stop(), slices.Concat(before[held/2:], meanwhile)
		s.primary.await(checkpointed, len(up))
		s.awaitCharged(short) // a Stop that is not yet on disk would come back as node_restarted

		kill(t, s.primary.Process)
		s.failOver(func() { must(t, hangUp.onAll(up[:2])) })
		must(t, hangUp.onAll(up[2:]))
		s.primary.start()
		s.settle(1, short, before, meanwhile)
	})
}

// pauseAndLose makes calls and pauses the primary. Half of the calls are then hung up, and half
// get a re-INVITE. Each request waits in the primary's socket, and is served by the secondary.
func (s *site) pauseAndLose() (ended, up []*parties.Call) {
	s.t.Helper()
	const count = 40
	calls := s.dial(count, parties.Setup{})
	s.primary.await(checkpointed, count)
	s.primary.await(`trunkline_records_delivered_total`, count)
	must(s.t, s.primary.Signal(syscall.SIGSTOP))
	ended, up = calls[:count/2], calls[count/2:]
	s.failOver(func() {
		s.together(func() error { return hangUp.onAll(ended) }, func() error { return reinvite.onAll(up) })
	})
	s.secondary.expect(adopted, count)
	return ended, up
}

// resume lets the primary run, and requires that neither the parties of the calls that it lost nor the CDF hear from it.
func (s *site) resume(lost []*parties.Call) {
	s.t.Helper()
	seen := func(call *parties.Call) [2]parties.Seen {
		return [2]parties.Seen{call.Seen(parties.Caller), call.Seen(parties.Callee)}
	}
	var before [][2]parties.Seen
	for _, call := range lost {
		before = append(before, seen(call))
	}
	must(s.t, s.primary.Signal(syscall.SIGCONT))
	s.primary.await("trunkline_cluster_losses_total", len(lost))

	// Whatever it had to send goes before the messages and records of later calls.
	s.failBack()
	const count = 20
	later := s.dial(count, parties.Setup{})
	s.primary.expect(callsAnswered, len(lost)+count)
	must(s.t, hangUp.onAll(later))
	s.awaitCharged(later)
	for i, call := range lost {
		if after := seen(call); after != before[i] {
			s.t.Fatalf("%s: its parties had seen %+v, and then %+v", call.ID(), before[i], after)
		}
		charges := s.ledger.of(call.ID())
		if slices.ContainsFunc(charges, func(c charge) bool { return c.Host == "st1.ims.example" && c.Type != startRecord }) {
			s.t.Fatalf("the primary charged %s after losing it: %+v", call.ID(), charges)
		}
	}
}

func TestClusterPausedNodeIgnoresOldRequests(t *testing.T) {
	onSite(t, siteConfig{}, func(s *site) {
		ended, up := s.pauseAndLose()
		s.resume(slices.Concat(ended, up))
		must(t, action(reinviteBoth).onAll(up))
		must(t, hangUp.onAll(up))
		s.settle(1, ended, up)
	})
}

func TestClusterPausedNodeIgnoresItsTimers(t *testing.T) {
	onSite(t, siteConfig{maxLength: 10 * time.Second}, func(s *site) {
		ended, up := s.pauseAndLose()
		// Once the secondary has ended these for their length, the primary's timers are due too.
		for _, call := range up {
			must(t, errors.Join(call.AwaitBye(parties.Caller), call.AwaitBye(parties.Callee)))
		}
		s.resume(slices.Concat(ended, up))
		s.settle(1, ended)
		s.settle(2, up)
	})
}
