package simulation

import (
	"fmt"
	"io"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

// tracer prints a run. A nil one prints nothing.
type tracer struct {
	out io.Writer
	// only is the number of the one call to print, in full, or -1.
	only int
}

func (t *tracer) describe(r *run) {
	if t == nil {
		return
	}
	w := &r.weather
	fmt.Fprintf(t.out, "%s%s---\n%d shards, lookups take %v\n", r.nodeFile(), r.pbxFile(), r.shards, r.net.LookupTime)
	fmt.Fprintf(t.out, "latency %v, %d%% lost, %d%% duplicated, %d%% up to %v late\n", w.latency, w.loss, w.duplication, w.lateness, w.jitter)
	for _, p := range w.partitions {
		fmt.Fprintf(t.out, "partition %v from %v, inbound %v, outbound %v\n", p.window, p.peer, p.inbound, p.outbound)
	}
	fmt.Fprintf(t.out, "locked %v, overloaded %v\n", r.locked, r.overloaded)
	for _, c := range r.calls {
		if t.only < 0 || t.only == c.Number {
			fmt.Fprintf(t.out, "call %d caller %+v\ncall %[1]d callee %+[3]v\n", c.Number, c.Caller.Script, c.Callee.Script)
		}
	}
}

func (w window) String() string {
	if w.from.IsZero() {
		return "never"
	}
	return fmt.Sprintf("%v to %v", w.from.Sub(sim.Epoch), w.until.Sub(sim.Epoch))
}

// packet prints when a packet was sent and when each copy arrives.
func (t *tracer) packet(c *call, s *sighting) {
	if t == nil || c == nil || t.only >= 0 && t.only != c.Number {
		return
	}
	what, way, fate := s.Method.String(), "<-", "lost"
	if !s.IsRequest() {
		what = fmt.Sprintf("%d %v", s.Status, s.Method)
	}
	if s.FromNode {
		way = "->"
	}
	if len(s.arrivals) > 0 {
		fate = "arrives"
	}
	if s.bounces {
		fate = "bounces"
	}
	for _, at := range s.arrivals {
		fate += fmt.Sprintf(" %.3f", at.Sub(sim.Epoch).Seconds())
	}
	fmt.Fprintf(t.out, "%8.3f call %d node %s %-10v %v %-10s %4d %-9.9s %-9.9s %s %s\n", s.now.Sub(sim.Epoch).Seconds(), c.Number,
		way, s.Peer.Addr().Addr(), s.Peer.Transport, what, s.CSeq, s.From.Tag, s.To.Tag, fate, s.Get(parser.HeaderWarning))
	if t.only >= 0 {
		fmt.Fprintf(t.out, "\t%s\n", strings.ReplaceAll(string(s.Text), "\r\n", "\n\t"))
	}
}
