package hss

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"
)

// ways is how many places a note may have.
const ways = 8

// note is what the HSS last said of an identity. It never changes.
type note struct {
	identity   string
	id         string // of the PBX that a confirmed number goes to
	broken     bool   // it leads to a document that cannot be used
	until      time.Time
	generation uint64
}

// notes is a table of a fixed size that is read without a lock. A new note
// takes the place of the one, among a few, that would expire first.
type notes struct {
	seed       maphash.Seed
	sets       [][ways]atomic.Pointer[note]
	generation atomic.Uint64
	writing    sync.Mutex
}

func newNotes(size int) *notes {
	return &notes{seed: maphash.MakeSeed(), sets: make([][ways]atomic.Pointer[note], size/ways)}
}

func (t *notes) setOf(hash uint64) *[ways]atomic.Pointer[note] {
	return &t.sets[hash%uint64(len(t.sets))]
}

// find returns nil unless there is a note that still holds.
func (t *notes) find(identity []byte, now time.Time) *note {
	set, generation := t.setOf(maphash.Bytes(t.seed, identity)), t.generation.Load()
	for i := range set {
		if n := set[i].Load(); n != nil && n.identity == string(identity) && n.generation == generation && now.Before(n.until) {
			return n
		}
	}
	return nil
}

func (t *notes) put(n note) {
	t.writing.Lock()
	defer t.writing.Unlock()
	n.generation = t.generation.Load()
	set := t.setOf(maphash.String(t.seed, n.identity))
	place, earliest := 0, n.until
	for i := range set {
		var until time.Time
		if old := set[i].Load(); old != nil && old.identity == n.identity {
			place = i
			break
		} else if old != nil && old.generation == n.generation {
			until = old.until
		}
		if until.Before(earliest) {
			place, earliest = i, until
		}
	}
	set[place].Store(&n)
}

func (t *notes) forget(identity string) {
	t.writing.Lock()
	defer t.writing.Unlock()
	set := t.setOf(maphash.String(t.seed, identity))
	for i := range set {
		if n := set[i].Load(); n != nil && n.identity == identity {
			set[i].Store(nil)
		}
	}
}

func (t *notes) forgetAll() { t.generation.Add(1) }

// forgetNotes is for when identities may have come to lead elsewhere.
func (c *Cache) forgetNotes() {
	c.confirmed.forgetAll()
	c.absent.forgetAll()
}
