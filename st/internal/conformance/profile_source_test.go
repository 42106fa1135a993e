package conformance

import (
	"slices"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	sourcePatience = 3 * time.Second

	cachedPBX = `{id: cached, identity: "sip:cached@ims.example", main_number: "+4640100000", routes: [{id: a, via: ["sip:127.0.0.1:5080;lr"]}]}` + "\n"
)

// fakeSource is a store of profiles that the test works by hand.
type fakeSource struct {
	lab      *wire.Lab
	verdicts map[string]chain.Verdict // by identity; otherwise a miss must be fetched
	full     bool
	asked    []string
	waiters  []park.Waiter
}

func sourceLab(t *testing.T) (*wire.Lab, *fakeSource) {
	l := wire.NewLab(t, wire.BaseNode, cachedPBX)
	s := &fakeSource{lab: l, verdicts: map[string]chain.Verdict{}}
	l.UseSource(s)
	return l, s
}

func (s *fakeSource) Lookup(identity *parser.URI, found *pbx.Profile, _ time.Time) chain.Verdict {
	if verdict, ok := s.verdicts[string(identity.Text)]; ok || found != nil {
		return verdict
	}
	return chain.MustFetch
}

func (s *fakeSource) Fetch(identity []byte, waiter park.Waiter) bool {
	if !s.full {
		s.asked, s.waiters = append(s.asked, string(identity)), append(s.waiters, waiter)
	}
	return !s.full
}

func (*fakeSource) Patience() time.Duration { return sourcePatience }

// publish puts more PBXs in the index.
func (s *fakeSource) publish(pbxs string) {
	cfg, err := wire.LoadConfig(wire.BaseNode, cachedPBX+"---\n"+pbxs)
	if err != nil {
		s.lab.T.Fatal(err)
	}
	s.lab.State.SetConfig(cfg)
}

// wake wakes all who have ever waited, so that stale tickets are among them.
func (s *fakeSource) wake() {
	s.lab.Wake(s.waiters)
	s.lab.Run(0)
}

func TestMissParksOnlyThatCall(t *testing.T) {
	l, s := sourceLab(t)
	l.Core.Send(l.Core.Invite(extension, ownRoute).Text) // and a retransmission
	l.Core.Expect("100")
	l.PBX.ExpectNothing()
	if l.State.Calls() != 1 || !slices.Equal(s.asked, []string{extension}) {
		t.Errorf("%d calls are active, and the source was asked for %q", l.State.Calls(), s.asked)
	}

	l.Core.Invite("tel:+4640100000")
	caller, callee := l.PBX.Answer(l.PBX.Expect("INVITE"), l.Core)
	caller.HangUp(callee)

	s.publish(wire.Acme)
	s.wake()
	s.wake()
	l.PBX.Answer(l.PBX.Expect("INVITE").To(extension).Has("Route: <sip:127.0.0.1:5080;lr>", "Max-Forwards: 69"), l.Core)
	l.Run(2 * sourcePatience)
	if total := l.Counter(`trunkline_calls_total{case="terminating"}`); total != 2 || l.State.Calls() != 1 {
		t.Errorf("%d calls were counted and %d are active, want 2 and 1", total, l.State.Calls())
	}
	l.Lock()
	l.Core.Expect("BYE")
	l.PBX.Expect("BYE")
}

func TestFetchThatFindsNoProfile(t *testing.T) {
	says := func(verdict chain.Verdict) func(*fakeSource) {
		return func(s *fakeSource) { s.verdicts[s.asked[0]] = verdict; s.wake() }
	}
	for name, c := range map[string]struct {
		extras []string
		then   func(*fakeSource)
		status int
		cause  string
	}{
		"unknown callee": {nil, says(chain.Unknown), 404, "unknown_terminating_pbx"},
		"unknown caller": {[]string{fromAcme}, says(chain.Unknown), 403, "unknown_originating_pbx"},
		"unavailable":    {nil, says(chain.Unavailable), 500, "hss_unavailable"},
		"no change":      {nil, (*fakeSource).wake, 500, "hss_unavailable"},
		"timeout":        {nil, func(s *fakeSource) { s.lab.Run(sourcePatience) }, 500, "hss_unavailable"},
		"locked":         {nil, func(s *fakeSource) { s.lab.Lock() }, 503, "locked"},
	} {
		t.Run(name, func(t *testing.T) {
			l, s := sourceLab(t)
			sent := l.Core.Invite(extension, c.extras...)
			l.Core.ExpectNothing()
			c.then(s)
			l.Core.Refused(sent, c.status)
			s.publish(wire.Acme)
			if s.wake(); l.Refusals(c.cause) != 1 || len(s.asked) != 1 || l.State.Calls() != 0 {
				t.Errorf("%d refusals, %d fetches and %d calls", l.Refusals(c.cause), len(s.asked), l.State.Calls())
			}
		})
	}
}

func TestFullFetchQueueRefusesAtOnce(t *testing.T) {
	l, s := sourceLab(t)
	s.full = true
	l.Core.Refused(l.Core.Invite(extension), 500).Matches("Warning", "HSS is unavailable")
}

func TestCancelWhileParked(t *testing.T) {
	l, s := sourceLab(t)
	sent := l.Core.Invite(extension)
	l.Core.Cancel(sent)
	l.Core.Expect("200")
	l.Core.Refused(sent, 487)
	s.publish(wire.Acme)
	if s.wake(); l.Counter(`trunkline_calls_ended_total{reason="cancelled"}`) != 1 || l.State.Calls() != 0 {
		t.Errorf("the call did not end once, as cancelled: %d are active", l.State.Calls())
	}
}

func TestEachIdentityIsFetchedInTurnWithinOneLimit(t *testing.T) {
	l, s := sourceLab(t)
	const key = "sip:+468719!.*!@ims.example"
	sent := l.Core.Invite(outside, fromAcme, "P-Profile-Key: <"+key+">")
	l.Run(sourcePatience - time.Second)
	s.verdicts[key] = chain.Unknown
	s.wake()
	l.Wake(s.waiters[:1]) // the first wait's ticket must not end the second
	l.Run(0)
	if l.Core.ExpectNothing(); !slices.Equal(s.asked, []string{key, "sip:acme@ims.example"}) {
		t.Errorf("the source was asked for %q", s.asked)
	}
	l.Run(time.Second)
	l.Core.Refused(sent, 500)
}

func TestDoubtfulProfileServesWhenTheFetchFails(t *testing.T) {
	l, s := sourceLab(t)
	s.verdicts["tel:+4640100000"] = chain.MustFetch
	sent := l.Core.Invite("tel:+4640100000")
	l.PBX.ExpectNothing()
	l.Run(sourcePatience)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
	l.Core.Refused(sent, 486)
}

func TestEmergencyCallHardlyWaitsForItsProfile(t *testing.T) {
	for _, full := range []bool{false, true} {
		l, s := sourceLab(t)
		s.full = full
		sent := l.Core.Invite("urn:service:sos", fromAcme, "P-Profile-Key: <sip:+468719!.*!@ims.example>")
		l.Run(200 * time.Millisecond)
		l.Transit.Reject(l.Transit.Expect("INVITE").To("urn:service:sos"), 486)
		l.Core.Refused(sent, 486)
	}
}
