package load

import (
	"math/bits"
	"time"
)

// Counts says how calls ended. Offered is the sum of the next four.
type Counts struct {
	Offered int
	// Completed calls were answered, and their BYE both reached the callee and got a 2xx.
	Completed int
	// Refused calls got a final response of 300 or more.
	Refused int
	// TimedOut calls got no final response.
	TimedOut int
	// Dropped calls were answered but did not complete.
	Dropped int
	// FarEndByes is how many calls' BYEs reached the callee.
	FarEndByes int
}

// Lost returns how many calls were neither completed nor refused.
func (c Counts) Lost() int { return c.TimedOut + c.Dropped }

// Result is what a run saw.
type Result struct {
	// Calls counts the load, and Held the calls of Plan.Held.
	Calls, Held Counts
	// OfferedRate and CompletedRate are calls a second within Plan.Duration,
	// so a backlog that clears afterwards does not raise them.
	OfferedRate, CompletedRate float64
	// Busy is the share of Plan.Duration in which the generator had work. Near 1, it may be the limit.
	Busy float64
	// Silence is the longest that the generator kept looking and found no message.
	// With calls in flight it is a pause of the server, or of the server's core.
	Silence time.Duration
	// Retransmissions counts the messages that either end had to repeat.
	Retransmissions int
	// Unreadable counts messages that made no sense, or pointed away from loopback.
	Unreadable int
	// Setup holds the times from INVITE to 200.
	Setup Histogram
}

// Histogram counts durations to within 1/32 of their value.
type Histogram struct {
	buckets [64 << precision]uint32
	total   int
}

const precision = 5 // bits

func (h *Histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-precision-1, 0)
	h.buckets[shift<<precision+int(d>>shift)]++
	h.total++
}

// Percentile returns a duration that p percent of those counted do not exceed.
func (h *Histogram) Percentile(p float64) time.Duration {
	seen := 0
	for i, n := range &h.buckets {
		if seen += int(n); n > 0 && float64(seen) >= p/100*float64(h.total) {
			shift := max(i>>precision-1, 0)
			return time.Duration(i-shift<<precision+1)<<shift - 1
		}
	}
	return 0
}
