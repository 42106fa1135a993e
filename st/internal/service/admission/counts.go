package admission

import (
	"sync/atomic"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

// Direction is which way a call goes, as its PBX sees it.
type Direction uint8

// The directions. A diverted leg is originating.
const (
	Originating Direction = iota
	Terminating
)

var refusals = [...]*b2bua.Refusal{
	Originating: {Status: parser.StatusNotAcceptable, Cause: "admission", Text: "PBX is at its limit of calls"},
	Terminating: {Status: parser.StatusBusyHere, Cause: "admission", Text: "PBX is at its limit of calls"},
}

// Refusal returns the refusal of a call that is over a limit.
func (d Direction) Refusal() *b2bua.Refusal { return refusals[d] }

const refusedHelp = "Calls that were over a PBX's limit, whether or not they were then diverted."

// Refused counts the calls that were not admitted, by direction.
var Refused = [...]tally.Counter{
	Originating: tally.New(`trunkline_admission_refusals_total{case="originating"}`, refusedHelp),
	Terminating: tally.New(`trunkline_admission_refusals_total{case="terminating"}`, refusedHelp),
}

// Counts are the calls that a PBX has. They outlive the versions of its profile.
type Counts struct {
	// Each direction has half of one word, so that a call is checked against two
	// limits and counted in one step. Counted first and then taken back, a call
	// that is refused could make another shard refuse one for which there is room.
	word atomic.Uint64
}

func (d Direction) one() uint64 { return 1 << (32 * d) }

func (d Direction) in(word uint64) uint32 { return uint32(word >> (32 * d)) }

// Admit counts one more call, or refuses it if that would exceed a limit. It
// counts where there is no limit too, so that one which is added later is exact.
func (c *Counts) Admit(limits *Profile, d Direction) *b2bua.Refusal {
	for {
		word := c.word.Load()
		if limits.byDirection[d].reachedBy(d.in(word)) || limits.total.reachedBy(Originating.in(word)+Terminating.in(word)) {
			return refusals[d]
		}
		if c.word.CompareAndSwap(word, word+d.one()) {
			return nil
		}
	}
}

// Add counts a call whatever the limits.
func (c *Counts) Add(d Direction) { c.word.Add(d.one()) }

// Release takes away a call that Admit counted.
func (c *Counts) Release(d Direction) { c.word.Add(-d.one()) }

// Active returns the calls in one direction.
func (c *Counts) Active(d Direction) int { return int(d.in(c.word.Load())) }

// CopyFrom sets the counts to those of another.
func (c *Counts) CopyFrom(other *Counts) { c.word.Store(other.word.Load()) }
