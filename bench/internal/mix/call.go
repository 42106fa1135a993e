package mix

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"
)

const (
	// patience outlasts the node's timeout and the repeats of what follows it.
	patience = 2 * timeout
	// linger is how long a finished call absorbs repeats, and watches for surprises.
	linger = timeout + 2*t2
	tick   = 20 * time.Millisecond
)

// Excused is the outcome of a call that an overloaded or stalled machine upset, and Failed of one that went wrong.
const (
	Excused = "excused"
	Failed  = "failed"
)

// A call is a script that plays both ends. The script holds the lock but while it waits.
type call struct {
	traffic *Traffic
	id      string
	dice    *rand.Rand // for the script
	changed chan struct{}

	mu      sync.Mutex
	weather *rand.Rand
	legs    []*leg
	caller  *leg
	invite  *client
	// offers are the initial INVITEs that reached the callee. The script has taken so many.
	offers []offer
	taken  int
	bill   Bill

	began   time.Time
	story   []event
	excused bool
	err     error
}

type offer struct {
	*server
	uri string
}

// An event is a message that was sent or received.
type event struct {
	at        time.Duration
	leg       *leg
	way, name string
	lost      bool
}

func (c *call) note(l *leg, way, name string, lost bool) {
	c.story = append(c.story, event{time.Since(c.began), l, way, name, lost})
}

func (c *call) loses() bool {
	lost := c.weather.Float64() < c.traffic.config.Loss
	if lost {
		c.traffic.lost.Add(1)
	}
	return lost
}

// failf reports the call's first fault, with its messages so far.
func (c *call) failf(format string, args ...any) {
	if c.err != nil || c.excused {
		return
	}
	c.err = fmt.Errorf(format, args...)
	var story strings.Builder
	for _, e := range c.story {
		if fmt.Fprintf(&story, " %.3f %v%s%s", e.at.Seconds(), e.leg, e.way, e.name); e.lost {
			story.WriteString("(lost)")
		}
	}
	c.traffic.faultf("%s: %w:%s", c.id, c.err, &story)
}

func (c *call) stopped() bool { return c.err != nil || c.excused }

// await waits for something that must happen, and reports whether the script can go on.
func (c *call) await(what string, done func() bool) bool {
	deadline := time.After(patience)
	for !c.stopped() && !done() {
		c.mu.Unlock()
		select {
		case <-c.changed:
			c.mu.Lock()
		case <-deadline:
			c.mu.Lock()
			c.failf("waited %v for %s", patience, what)
		}
	}
	return !c.stopped()
}

// pause waits for up to limit.
func (c *call) pause(limit time.Duration) {
	wait := time.Duration(c.dice.Int64N(int64(limit) + 1))
	c.mu.Unlock()
	defer c.mu.Lock()
	sleep(wait)
}

// sleep ends at the last tick within wait, so that calls share wake-ups, here and in the node.
func sleep(wait time.Duration) { time.Sleep(time.Until(time.Now().Add(wait).Truncate(tick))) }

func (c *call) oneIn(n int) bool { return c.dice.IntN(n) == 0 }

func (c *call) run() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.began = time.Now()
	c.caller = c.newLeg(c.traffic.caller, c.id)
	var err error
	switch {
	case c.oneIn(50):
		if c.caller.conn, err = c.caller.agent.dial(); err == nil {
			defer c.caller.conn.Close()
		}
	case c.oneIn(3):
		c.caller.conn, err = c.caller.agent.trunk()
	}
	if err != nil {
		c.failf("%w", err)
	}
	k := chooseKind(c.dice)
	k.play(c)
	c.traffic.running.Go(func() { c.judge(k.name) })
}

// judge checks that nothing more came of a call after its script, and forgets it.
func (c *call) judge(outcome string) {
	sleep(linger)
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.offers) > c.taken {
		c.failf("the callee got %d calls, not %d", len(c.offers), c.taken)
	}
	for _, l := range c.legs {
		if l.byes > 1 {
			c.failf("the %v got %d BYEs", l, l.byes)
		}
		l.agent.legs.Delete(l.callID)
	}
	c.bill.Unknown = c.stopped()
	if c.err != nil {
		outcome = Failed
	} else if c.excused {
		outcome = Excused
	}
	t := c.traffic
	t.config.Judged(c.id, c.bill)
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.calls, c.id)
	t.outcomes[outcome]++
}
