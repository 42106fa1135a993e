package pbx

import (
	"cmp"
	"slices"
)

// tail is the smallest automaton for the digits that may follow a stem. It has
// no loops, since numbers end at maxDigits, and equal sets have equal states.
type tail struct {
	stemLength int
	states     []state // states[dead] accepts nothing; a state leads only to earlier ones; the last is the start

	sizes  [maxDigits + 1]uint64              // how many strings it accepts, by their length
	total  uint64                             // and in all
	digits [maxDigits + 1][maxDigits]digitSet // the digits seen in those strings, by length and position
}

type stateID uint16

const dead stateID = 0

type state struct {
	next    [10]stateID
	accepts bool
}

func (t *tail) start() stateID { return stateID(len(t.states) - 1) }

func (t *tail) accepts(digits []byte) bool {
	at := t.start()
	for _, digit := range digits {
		at = t.states[at].next[digit]
	}
	return t.states[at].accepts
}

// compare returns 0 for tails that accept the same strings. Either may be nil.
func (t *tail) compare(other *tail) int {
	switch {
	case t == other:
		return 0
	case t == nil:
		return -1
	case other == nil:
		return 1
	}
	return slices.CompareFunc(t.states, other.states, func(a, b state) int {
		return cmp.Or(slices.Compare(a.next[:], b.next[:]), cmp.Compare(a.rank(), b.rank()))
	})
}

func (s state) rank() int {
	if s.accepts {
		return 1
	}
	return 0
}

// exits returns the digits that lead somewhere.
func (s state) exits() []byte {
	var digits []byte
	for digit, next := range s.next {
		if next != dead {
			digits = append(digits, byte(digit))
		}
	}
	return digits
}

// takeForced moves the digits that every string starts with out of the tail,
// to the end of its stem.
func (t *tail) takeForced() string {
	var forced []byte
	for {
		start := t.states[t.start()]
		exits := start.exits()
		if start.accepts || len(exits) != 1 {
			return string(forced)
		}
		forced = append(forced, '0'+exits[0])
		t.states = t.states[:start.next[exits[0]]+1]
		t.stemLength++
	}
}

// measure fills in sizes, total and digits.
func (t *tail) measure() {
	sizes := make([][maxDigits + 1]uint64, len(t.states))
	for id, s := range t.states {
		sizes[id][0] = uint64(s.rank())
		for _, next := range s.next {
			for length := range maxDigits {
				sizes[id][length+1] += sizes[next][length]
			}
		}
	}
	t.sizes = sizes[t.start()]
	for _, size := range t.sizes {
		t.total += size
	}
	reached := []stateID{t.start()}
	for position := 0; len(reached) > 0; position++ {
		var after []stateID
		for _, id := range reached {
			for _, digit := range t.states[id].exits() {
				next := t.states[id].next[digit]
				after = append(after, next)
				for left := range maxDigits - position {
					if sizes[next][left] > 0 {
						t.digits[position+1+left][position] |= 1 << digit
					}
				}
			}
		}
		slices.Sort(after)
		reached = slices.Compact(after)
	}
}

// bounds returns the lowest and highest strings, if the tail accepts exactly
// those and the ones between them.
func (t *tail) bounds() (lowest, highest string, isRange bool) {
	if !slices.Contains(t.sizes[:], t.total) {
		return "", "", false // several lengths
	}
	edge := func(pick func([]byte) byte) string {
		var text []byte
		for s := t.states[t.start()]; !s.accepts; {
			digit := pick(s.exits())
			text, s = append(text, '0'+digit), t.states[s.next[digit]]
		}
		return string(text)
	}
	lowest, highest = edge(slices.Min), edge(slices.Max)
	return lowest, highest, uint64(digitString(0).appendText(highest)-digitString(0).appendText(lowest))+1 == t.total
}
