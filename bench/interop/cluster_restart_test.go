//go:build interop

package interop

import (
	"slices"
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/parties"
)

func TestClusterRollingRestart(t *testing.T) {
	onSite(t, siteConfig{ownNames: true}, func(s *site) {
		const held = 200
		onPrimary := s.dial(held, parties.Setup{})
		load := s.startTraffic()
		s.primary.awaitAnswers()

		s.failOver(func() {
			s.primary.terminate()
			s.secondary.awaitAnswers()
			must(t, reinvite.onAll(onPrimary[:2]))
		})
		onSecondary := s.dial(held, parties.Setup{})
		must(t, reinvite.onAll(onPrimary[:held/2]))
		load.awaitLap(s.secondary)
		s.primary.start()
		s.failBack()
		s.primary.awaitAnswers()

		s.failOver(func() {
			s.secondary.terminate()
			must(t, reinvite.onAll(onSecondary[:2]))
		})
		must(t, reinvite.onAll(onSecondary[:held/2]))
		s.primary.awaitAnswers()
		load.awaitLap(s.primary)
		s.secondary.start()
		s.failBack()
		s.primary.awaitAnswers()

		short, long := load.stop(), slices.Concat(onPrimary, onSecondary)
		must(t, action(reinviteBoth).onAll(long))
		must(t, hangUp.onAll(long))
		s.settle(1, short, long)
	})
}

func TestClusterNodeTakesItsCallsBack(t *testing.T) {
	onSite(t, siteConfig{}, func(s *site) {
		const each = 200
		var calls []*parties.Call
		for _, stop := range []func(){
			s.primary.terminate, // at once, so the newest calls have no checkpoint yet
			func() { s.primary.await(checkpointed, len(calls)); kill(t, s.primary.Process) },
		} {
			calls = append(calls, s.dial(each, parties.Setup{Private: true})...)
			stop()
			s.primary.Shards++
			s.primary.start()
			s.primary.await(takenBack, len(calls))
			s.primary.await(callsActive, len(calls))
			must(t, action(reinviteBoth).onAll(calls))
		}
		must(t, hangUp.onAll(calls))
		s.settle(1, calls)
		s.secondary.expect(adopted, 0)
		for _, call := range calls {
			if seen := call.Seen(parties.Callee); seen.Identified > 0 {
				t.Fatalf("the callee of the private %s saw %+v", call.ID(), seen)
			}
		}
	})
}
