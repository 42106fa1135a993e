//go:build !race

package conformance

import (
	"runtime"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// listener watches every call, and counts the bytes of detail that it is told.
type listener struct{ heard int }

func (*listener) Watches(b2bua.Call, *parser.Message, *pbx.Profile) bool { return true }
func (*listener) Unwatch(b2bua.Call)                                     {}
func (l *listener) Decided(_ b2bua.Call, d chain.Decision, _ *parser.Message) {
	l.heard += len(d.Detail)
}

func TestWatchedCallsDoNotAllocate(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for _, c := range []warmCase{
		withServices("diverted", divertedCall, ""),
		withServices("carrier selected", answeredCall, "", dialling("95110705550123")...),
		withServices("barred out", refusedCall("603"), "", dialling("0900223")...),
	} {
		t.Run(c.name, func(t *testing.T) {
			var witness listener
			c.prepare = func(_ *pbx.Index, p *chain.Policy) {
				p.SetWitness(&witness)
				p.OnFailure(func(chain.Failure) {})
			}
			const calls, pause = 300, 128 * time.Millisecond
			r := newWarmRig(t, c)
			r.warm(pause / 4)
			r.warm(pause)
			if first := r.mallocs(calls, pause); first > 0 && r.mallocs(calls, pause) > 0 || witness.heard == 0 {
				t.Errorf("%d allocations in %d calls, with %d bytes of detail", first, calls, witness.heard)
			}
		})
	}
}
