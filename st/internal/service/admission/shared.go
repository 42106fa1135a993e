package admission

import "sync/atomic"

// Share is a node's part of a PBX's calls, as a cluster is to know it. A call
// that still waits for the cluster's leave is in [Counts], but not here.
type Share struct {
	word  atomic.Uint64 // as that of Counts
	state atomic.Uint32
}

// The states of a share.
const (
	untold = iota // the cluster has no need of it
	told
	toBeTold
)

// Add counts a call, and reports whether the caller must now see that the cluster is told.
func (s *Share) Add(d Direction, limited bool) bool {
	s.word.Add(d.one())
	return s.changed(limited)
}

// Remove undoes Add, and reports the same.
func (s *Share) Remove(d Direction) bool {
	s.word.Add(-d.one())
	return s.changed(false)
}

func (s *Share) changed(limited bool) bool {
	if limited {
		return s.state.Swap(toBeTold) != toBeTold
	}
	return s.state.Load() == told && s.state.CompareAndSwap(told, toBeTold)
}

// Tell returns the calls by direction, for the cluster. The next change is reported again.
func (s *Share) Tell() [2]uint32 {
	s.state.Store(told)
	return s.Calls()
}

// Calls returns the calls by direction.
func (s *Share) Calls() [2]uint32 {
	word := s.word.Load()
	return [...]uint32{Originating: Originating.in(word), Terminating: Terminating.in(word)}
}

// Limits reports whether any limit applies to calls in a direction.
func (p *Profile) Limits(d Direction) bool { return p.total.set || p.byDirection[d].set }

// Values returns the limits on originating calls, terminating calls and all. None is -1.
func (p *Profile) Values() (values [3]int64) {
	for i, l := range [...]limit{p.byDirection[Originating], p.byDirection[Terminating], p.total} {
		if values[i] = -1; l.set {
			values[i] = int64(l.calls)
		}
	}
	return values
}
