//go:build interop

package interop

import (
	"slices"
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/parties"
)

// A pair needs no cluster for its new calls to fail over and back.
func TestPairWithoutACluster(t *testing.T) {
	onSite(t, siteConfig{unclustered: true, ownNames: true}, func(s *site) {
		const calls = 20
		before := s.dial(calls, parties.Setup{})
		must(t, hangUp.onAll(before))
		s.primary.expect(callsAnswered, calls)
		s.settle(1, before)

		kill(t, s.primary.Process)
		var during []*parties.Call
		s.failOver(func() { during = s.dial(calls, parties.Setup{}) })
		s.secondary.expect(callsAnswered, calls)

		s.primary.start()
		s.failBack()
		after := s.dial(calls, parties.Setup{})
		must(t, action(reinviteBoth).onAll(during))
		must(t, hangUp.onAll(slices.Concat(during, after)))
		s.primary.expect(callsAnswered, calls)
		s.settle(1, before, during, after)
	})
}

func TestClusterOutlivesItsPrimary(t *testing.T) {
	onSite(t, siteConfig{alone: true}, func(s *site) {
		const total, few = 10000, 200
		private, public := s.dial(few, parties.Setup{Private: true}), s.dial(few, parties.Setup{})
		plain := s.dial(total-2*few, parties.Setup{})
		s.primary.await(checkpointed, total)
		// These leave CSeqs and record numbers that the last checkpoint may not have.
		must(t, action(reinviteBoth).onAll(slices.Concat(private[:few/2], public[:few/2])))
		s.secondary.expect(callsAnswered, 0)
		kill(t, s.primary.Process)

		// The first requests of each kind meet silence, and go on to the next SRV target.
		const first = 10
		var pioneer *parties.Call
		s.failOver(func() {
			s.together(
				func() (err error) { pioneer, err = s.parties.Dial(parties.Setup{}); return err },
				func() error { return hangUp.onAll(plain[:first]) },
				func() error { return reinvite.onAll(private[:first]) },
			)
		})
		fresh := append(s.dial(few, parties.Setup{}), pioneer)
		s.secondary.expect(callsAnswered, len(fresh))

		must(t, action(reinviteBoth).onAll(slices.Concat(private, public)))
		must(t, hangUp.onAll(slices.Concat(plain[first:], private, public)))
		s.secondary.expect(adopted, total)
		for i := range few {
			// A public call shows that the number would otherwise cross in each INVITE.
			if hidden, shown := private[i].Seen(parties.Callee), public[i].Seen(parties.Callee); hidden.Identified > 0 || shown.Identified < shown.Invites {
				t.Fatalf("the callee of the private %s saw %+v, and that of a public call %+v", private[i].ID(), hidden, shown)
			}
		}

		s.secondary.await(checkpointed, len(fresh))
		s.primary.start()
		s.failBack()
		back := s.dial(few, parties.Setup{})
		s.primary.expect(callsAnswered, few)
		s.primary.expect(takenBack, 0)
		// Requests in the secondary's calls now reach the primary.
		must(t, action(reinviteBoth).onAll(fresh[:few/2]))
		must(t, hangUp.onAll(slices.Concat(fresh, back)))
		s.settle(1, plain, private, public, fresh, back)
	})
}
