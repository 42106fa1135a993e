// Package mix makes calls of many kinds through a node, over UDP and TCP, and
// plays both ends of each. It loses and repeats datagrams, reads with sipgo's
// parser, and forgets a call once it is judged, so it can run for hours.
package mix

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxUnheard = 100
	maxCatchUp = 250 * time.Millisecond
)

// Config describes the traffic.
type Config struct {
	// Node is where the node listens, for UDP and TCP.
	Node netip.AddrPort
	// Seed decides the plan of each call, and which of its datagrams are lost.
	Seed uint64
	// Loss is the share of datagrams that are lost each way. As many are sent twice.
	Loss float64
	// Longest is how long a call may be held.
	Longest time.Duration
	// Judged is told what the CDF must have for each call. Fault is told of each fault.
	Judged func(callID string, bill Bill)
	Fault  func(error)
}

// Bill is how many of a call's legs were answered, and how many were not.
// It is Unknown for a call that failed or was excused.
type Bill struct {
	Answered, Unanswered int
	Unknown              bool
}

// Traffic is a calling and an answering agent. It is safe for concurrent use.
type Traffic struct {
	config         Config
	caller, callee *agent
	running        sync.WaitGroup

	lost, repeated atomic.Int64
	// unheard is how many calls wait for their INVITE to reach the callee.
	unheard atomic.Int64

	mu       sync.Mutex
	calls    map[string]*call // by the caller's Call-ID
	outcomes map[string]int
}

// Listen starts both agents, on free ports of loopback.
func Listen(config Config) (t *Traffic, err error) {
	t = &Traffic{config: config, calls: map[string]*call{}, outcomes: map[string]int{}}
	if t.caller, err = listen(t); err != nil {
		return nil, err
	}
	if t.callee, err = listen(t); err != nil {
		t.caller.close()
		return nil, err
	}
	return t, nil
}

// CalleeAddr returns where the PBXs and the transit network answer.
func (t *Traffic) CalleeAddr() netip.AddrPort { return t.callee.addr }

// Run begins so many calls a second until ctx ends, and returns when the last
// is judged. It holds back while the machine is too busy, so as not to flood the node.
func (t *Traffic) Run(ctx context.Context, rate int) {
	last, due := time.Now(), 0.0
	for number := 0; ctx.Err() == nil; sleep(tick) {
		now := time.Now()
		if t.unheard.Load() < maxUnheard {
			due += min(now.Sub(last), maxCatchUp).Seconds() * float64(rate)
		}
		for last = now; float64(number) < due; number++ {
			t.running.Go(t.newCall(number).run)
		}
	}
	t.running.Wait()
}

func (t *Traffic) newCall(number int) *call {
	stream := func(n int) *rand.Rand { return rand.New(rand.NewPCG(t.config.Seed, uint64(2*number+n))) }
	c := &call{traffic: t, id: "call" + strconv.Itoa(number), dice: stream(0), weather: stream(1), changed: make(chan struct{}, 1)}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.calls[c.id] = c
	return c
}

func (t *Traffic) find(id string) *call {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.calls[id]
}

// Outcomes returns how many calls have ended in each way.
func (t *Traffic) Outcomes() map[string]int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.outcomes)
}

// Weather returns how many datagrams were lost, and how many sent twice.
func (t *Traffic) Weather() (lost, repeated int64) { return t.lost.Load(), t.repeated.Load() }

// Close ends every connection, and stops the agents.
func (t *Traffic) Close() {
	t.caller.close()
	t.callee.close()
}

func (t *Traffic) faultf(format string, args ...any) { t.config.Fault(fmt.Errorf(format, args...)) }
