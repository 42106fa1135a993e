package pbx

import (
	"encoding/binary"
	"errors"
	"fmt"
	"regexp/syntax"
	"slices"
	"sync"
)

// Limits on compiling one expression.
const (
	maxInstructions = 2048
	maxSubsets      = 4096
)

// wildcardKey is all that a compiled wildcard depends on.
type wildcardKey struct {
	expr, suffix string
	prefixLength int
}

// wildcard is what follows the literal prefix of a wildcarded series.
type wildcard struct {
	forced          string // digits that it always starts with
	tail            *tail  // what follows them
	isRange         bool
	lowest, highest string // the ends of the tail, if isRange
}

// A million series are written in a handful of shapes, which they share.
var wildcards = struct {
	sync.Mutex
	compiled map[wildcardKey]*wildcard
}{compiled: map[wildcardKey]*wildcard{}}

const maxCachedWildcards = 4096

func compileWildcard(key wildcardKey) (*wildcard, error) {
	wildcards.Lock()
	defer wildcards.Unlock()
	if w, ok := wildcards.compiled[key]; ok {
		return w, nil
	}
	t, err := compileTail(key)
	if err != nil {
		return nil, err
	}
	w := &wildcard{forced: t.takeForced(), tail: t}
	t.measure()
	w.lowest, w.highest, w.isRange = t.bounds()
	if len(wildcards.compiled) == maxCachedWildcards {
		clear(wildcards.compiled)
	}
	wildcards.compiled[key] = w
	return w, nil
}

var errTooComplex = errors.New("the expression is too complex; split it into several series")

func compileTail(key wildcardKey) (*tail, error) {
	tree, err := syntax.Parse(key.expr, syntax.POSIX)
	if err != nil {
		tree, err = syntax.Parse(key.expr, syntax.Perl) // for \d
	}
	if err != nil {
		return nil, err
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil || len(program.Inst) > maxInstructions {
		return nil, errTooComplex
	}
	d := determiniser{
		program: program,
		suffix:  key.suffix,
		room:    maxDigits - key.prefixLength,
		states:  []state{dead: {}},
		ids:     map[state]stateID{{}: dead},
		subsets: map[string]stateID{},
	}
	start := d.stateFor([]uint32{uint32(program.Start)}, 0)
	switch {
	case len(d.subsets) > maxSubsets:
		return nil, errTooComplex
	case start == dead:
		return nil, fmt.Errorf("the expression matches no number of up to %d digits", maxDigits)
	}
	return &tail{stemLength: key.prefixLength, states: d.states}, nil
}

// determiniser runs the subset construction over digits. A thread is an
// instruction of the program or, counting on from its end, a place in the suffix.
type determiniser struct {
	program *syntax.Prog
	suffix  string
	room    int // how many digits may follow the prefix
	states  []state
	ids     map[state]stateID  // merges equal states, which makes the result minimal
	subsets map[string]stateID // by depth and threads
}

func (d *determiniser) stateFor(threads []uint32, depth int) stateID {
	if len(threads) == 0 || depth > d.room || len(d.subsets) > maxSubsets {
		return dead
	}
	slices.Sort(threads)
	threads = slices.Compact(threads)
	key := []byte{byte(depth)}
	for _, thread := range threads {
		key = binary.AppendUvarint(key, uint64(thread))
	}
	if id, ok := d.subsets[string(key)]; ok {
		return id
	}
	next, accepts := d.step(threads, depth == 0)
	s := state{accepts: accepts}
	for digit := range next {
		s.next[digit] = d.stateFor(next[digit], depth+1)
	}
	id, ok := d.ids[s]
	if !ok {
		id = stateID(len(d.states))
		d.ids[s], d.states = id, append(d.states, s)
	}
	d.subsets[string(key)] = id
	return id
}

// step returns the threads that each digit leads to, and whether the number may end here.
func (d *determiniser) step(threads []uint32, atStart bool) (next [10][]uint32, accepts bool) {
	suffixStart := uint32(len(d.program.Inst))
	type visit struct {
		thread uint32
		ended  bool // it passed a $, so the expression may take no more digits
	}
	seen := map[visit]bool{}
	var follow func(thread uint32, ended bool)
	follow = func(thread uint32, ended bool) {
		if seen[visit{thread, ended}] {
			return
		}
		seen[visit{thread, ended}] = true
		if thread >= suffixStart {
			if rest := d.suffix[thread-suffixStart:]; rest == "" {
				accepts = true
			} else {
				next[rest[0]-'0'] = append(next[rest[0]-'0'], thread+1)
			}
			return
		}
		switch inst := &d.program.Inst[thread]; inst.Op {
		case syntax.InstFail:
		case syntax.InstMatch:
			follow(suffixStart, false)
		case syntax.InstAlt, syntax.InstAltMatch:
			follow(inst.Out, ended)
			follow(inst.Arg, ended)
		case syntax.InstCapture, syntax.InstNop:
			follow(inst.Out, ended)
		case syntax.InstEmptyWidth:
			if op := syntax.EmptyOp(inst.Arg); op&(syntax.EmptyEndLine|syntax.EmptyEndText) != 0 {
				follow(inst.Out, true)
			} else if op&(syntax.EmptyBeginLine|syntax.EmptyBeginText) != 0 && atStart {
				follow(inst.Out, ended)
			}
		default:
			for digit := range next {
				if !ended && inst.MatchRune('0'+rune(digit)) {
					next[digit] = append(next[digit], inst.Out)
				}
			}
		}
	}
	for _, thread := range threads {
		follow(thread, false)
	}
	return next, accepts
}
