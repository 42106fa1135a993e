//go:build !race

package conformance

import (
	"runtime"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

func TestChargingCostsTheLoopNoAllocation(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for _, c := range []warmCase{
		withServices("in", callWithPRACK, hasMCID),
		withServices("out", callWithReinvite, "presentation: {oir: {mode: permanent}}\n", asOriginating...),
		withServices("diverted", divertedCall, "", "P-Charging-Vector:", "X-Vector:"),
		withServices("barred", refusedCall("603"), "", dialling("0900223")...),
	} {
		t.Run(c.name, func(t *testing.T) {
			const calls, pause = 1000, 40 * time.Millisecond
			ends := 0
			ledger := charging.NewLedger(1, func(r *charging.Record) {
				if r.Ends() && r.Leg.Serial%2 == 0 {
					ends++
				}
			})
			c.node += toCDF
			c.prepare = func(_ *pbx.Index, p *chain.Policy) { p.UseTap(ledger.NewTap(23)) }
			r := newWarmRig(t, c)
			mallocs := func(pause time.Duration) uint64 {
				defer ledger.Drain()
				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				r.place(calls, pause)
				runtime.ReadMemStats(&after)
				return after.Mallocs - before.Mallocs
			}
			for _, warming := range []time.Duration{pause / 4, pause / 4, pause / 4, pause / 4, pause} {
				mallocs(warming)
			}
			if first := mallocs(pause); first > 0 && mallocs(pause) > 0 {
				t.Errorf("%d allocations in %d calls", first, calls)
			}
			if ends != int(r.calls) || ledger.Overruns() != (charging.Overruns{}) {
				t.Errorf("%d of %d calls were charged, with overruns of %+v", ends, r.calls, ledger.Overruns())
			}
		})
	}
}
