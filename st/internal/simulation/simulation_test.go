package simulation

import (
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

var (
	oneSeed   = flag.Uint64("seed", 0, "run only this seed, and print its trace")
	oneCall   = flag.Int("call", -1, "with -seed, print only this call, with its messages in full")
	soak      = flag.Bool("soak", false, "run TestSoak")
	soakCalls = flag.Int("soak.calls", 1_000_000, "how many calls TestSoak makes")
	soakFrom  = flag.Uint64("soak.from", 1, "the first seed of TestSoak")
)

// totals are the sums over many runs.
type totals struct {
	seeds, calls, failed int
	counts               map[event]int
}

// sweep runs seeds from the first on, on every core, until enough says so.
func sweep(t *testing.T, first uint64, enough func(seeds, calls int) bool) totals {
	const maxReported = 20
	// Each run leaves megabytes of empty tables, and keeps almost nothing.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	var (
		mu      sync.Mutex
		workers sync.WaitGroup
		sum     = totals{counts: map[event]int{}}
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			mu.Lock()
			defer mu.Unlock()
			for !enough(sum.seeds, sum.calls) && sum.failed < maxReported {
				seed := first + uint64(sum.seeds)
				sum.seeds++
				mu.Unlock()
				r := simulate(seed, nil)
				mu.Lock()
				sum.add(r)
				r.report(t)
			}
		})
	}
	workers.Wait()
	return sum
}

func (sum *totals) add(r *run) {
	if sum.calls += len(r.calls); len(r.faults) > 0 {
		sum.failed++
	}
	for _, counts := range []map[event]int{r.counts, r.stage.Counts} {
		for e, n := range counts {
			sum.counts[e] += n
		}
	}
}

func (r *run) report(t *testing.T) {
	if len(r.faults) > 0 {
		t.Errorf("replay with -seed %d: %s", r.seed, strings.Join(r.faults[:min(len(r.faults), 5)], "\n"))
	}
}

// check makes sure that the seeds have proved something about all but the optional events.
func (sum totals) check(t *testing.T, optional ...event) {
	if t.Failed() {
		return
	}
	for _, e := range allEvents() {
		if t.Logf("%10d  %s", sum.counts[e], e); sum.counts[e] == 0 && !slices.Contains(optional, e) {
			t.Errorf("no seed has had this: %s", e)
		}
	}
	const mostPercent = 5
	if excused := sum.counts[excusedLapse] + sum.counts[excusedOverdue] + sum.counts[excusedReadmitted]; 100*excused > mostPercent*sum.calls {
		t.Errorf("the network excuses %d of %d calls, which leaves too little checked", excused, sum.calls)
	}
}

func TestSeeds(t *testing.T) {
	switch {
	case *oneSeed != 0:
		simulate(*oneSeed, &tracer{os.Stdout, *oneCall}).report(t)
	case underRace || testing.Short(): // too few for the rare events
		sweep(t, 1, func(seeds, _ int) bool { return seeds == 100 })
	default:
		sweep(t, 1, func(seeds, _ int) bool { return seeds == 1700 }).check(t, rareEvents...)
	}
}

func TestSeedReplays(t *testing.T) {
	if *oneSeed != 0 {
		t.Skip("only one seed was asked for")
	}
	seen := map[uint64]bool{}
	for seed := range uint64(20) {
		var trace strings.Builder
		first, second := simulate(1+seed, nil).hash.Sum64(), simulate(1+seed, &tracer{&trace, -1}).hash.Sum64()
		if first != second || seen[first] || !strings.Contains(trace.String(), "INVITE") {
			t.Errorf("seed %d has the traces %x and %x, which should be equal, and its own:\n%s", 1+seed, first, second, &trace)
		}
		seen[first] = true
	}
}

func TestSoak(t *testing.T) {
	if !*soak {
		t.Skip("run with -soak")
	}
	began := time.Now()
	sum := sweep(t, *soakFrom, func(_, calls int) bool { return calls >= *soakCalls })
	sum.check(t)
	t.Logf("%d calls from %d seeds in %v; %d seeds failed", sum.calls, sum.seeds, time.Since(began).Round(time.Second), sum.failed)
}
