package conformance

import (
	"encoding/json"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// storedCall is a checkpoint, and its parties' ends of the call.
type storedCall struct {
	Image          []byte
	Caller, Callee storedLeg
}

type storedLeg struct {
	CallID, Local, Remote, Target string
	Port                          uint16
	Seq                           int
}

// storedCalls are of the callKinds, at callAge. The file must never change: a new version gets another.
func storedCalls(t testing.TB) (calls map[string]storedCall) {
	text, err := os.ReadFile("testdata/checkpoints-v1.json")
	if err == nil {
		err = json.Unmarshal(text, &calls)
	}
	if err != nil || len(calls) == 0 {
		t.Fatal("there are no checkpoints: ", err)
	}
	return calls
}

func (s *stage) restore(call storedCall) error {
	leg := func(l storedLeg) *wire.Leg {
		peers := []*wire.Peer{s.Core, s.PBX, s.Transit}
		at := slices.IndexFunc(peers, func(p *wire.Peer) bool { return p.Flow.Port == l.Port })
		return &wire.Leg{Peer: peers[at], CallID: l.CallID, Local: l.Local, Remote: l.Remote, Target: l.Target, Seq: l.Seq}
	}
	s.caller, s.callee = leg(call.Caller), leg(call.Callee)
	return s.Restore(wire.Checkpoint{Image: call.Image, Affinity: parser.AffinityOf([]byte(call.Caller.CallID))})
}

func TestCheckpointsOfVersion1AreRestored(t *testing.T) {
	for name, call := range storedCalls(t) {
		for ending, sequel := range sequels {
			t.Run(name+"/"+ending, func(t *testing.T) {
				live, restored := newStage(t, callKinds[name]).connect(), newStage(t, callKinds[name])
				restored.Run(callAge)
				if err := restored.restore(call); err != nil {
					t.Fatal(err)
				}
				sequel(live)
				sequel(restored)
				expectSameMessages(t, restored.transcript(), live.transcript())
			})
		}
	}
}

func TestACheckpointOfALaterVersionIsRefused(t *testing.T) {
	call := storedCalls(t)["terminating"]
	call.Image[0] = 100
	if err := newStage(t, callKind{}).restore(call); err == nil || !strings.Contains(err.Error(), "version 100") {
		t.Errorf("the error is %v", err)
	}
}

// survive tries a checkpoint that may be damaged, and reports whether it made a call. The lab sees any panic.
func (s *stage) survive(call storedCall) bool {
	err := s.restore(call)
	if err == nil {
		s.talk()
		s.pass(20 * time.Second)
		s.say(s.callee, "BYE")
		s.Lock()
		s.oblige()
		s.Run(time.Minute)
	}
	loseInboxes(s.Lab)
	return err == nil
}

func TestNoDamagedCheckpointPanicsOrLeaks(t *testing.T) {
	calls, random := storedCalls(t), rand.New(rand.NewPCG(7, 7))
	for _, name := range slices.Sorted(maps.Keys(calls)) {
		t.Run(name, func(t *testing.T) {
			call, s, restored := calls[name], newStage(t, callKinds[name]), 0
			whole := call.Image
			for size := range whole {
				if call.Image = whole[:size]; s.restore(call) == nil {
					t.Fatalf("%d of %d bytes made a call", size, len(whole))
				}
			}
			s.ExpectIdle()
			for range 30 {
				call.Image = slices.Clone(whole)
				for range 1 + random.IntN(3) {
					call.Image[random.IntN(1+random.IntN(len(whole)))] ^= 1 << random.IntN(8)
				}
				if s.survive(call) {
					restored++
				}
			}
			if restored == 0 {
				t.Error("no damaged checkpoint got as far as a call")
			}
		})
	}
}

func FuzzCheckpoint(f *testing.F) {
	calls := storedCalls(f)
	for name, call := range calls {
		f.Add(name, call.Image)
	}
	f.Fuzz(func(t *testing.T, name string, image []byte) {
		if call, known := calls[name]; known {
			call.Image = image
			newStage(t, callKinds[name]).survive(call)
		}
	})
}
