package pbx

import (
	"math/bits"
	"slices"
)

const (
	branchBits = 5
	maxLeaf    = 64
)

// entry says that a PBX has a key with this hash. Whoever finds it confirms
// the key against the profile.
type entry struct {
	hash uint64
	pbx  *Profile
	item int // which of its series, spellings or sources
}

// table is a persistent hash trie that may hold a hash many times. A change
// copies only the nodes on its way and shares the rest. The zero table is empty.
type table struct {
	branches *[1 << branchBits]table
	leaf     []entry // ordered by hash
}

func branchOf(hash uint64, depth int) uint64 {
	return hash << (depth * branchBits) >> (64 - branchBits)
}

// find returns the entries that have the hash.
func (t *table) find(hash uint64) []entry {
	depth := 0
	for ; t.branches != nil; depth++ {
		t = &t.branches[branchOf(hash, depth)]
	}
	leaf := t.leaf
	if len(leaf) > maxLeaf { // only entries of one hash make a leaf so long
		if leaf[0].hash != hash {
			return nil
		}
		return leaf
	}
	// Hashes are spread evenly, so the bits that remain tell about where to
	// look. That touches fewer cache lines than a binary search.
	guess, _ := bits.Mul64(hash<<(depth*branchBits), uint64(len(leaf)))
	start := int(guess)
	for start > 0 && leaf[start-1].hash >= hash {
		start--
	}
	for start < len(leaf) && leaf[start].hash < hash {
		start++
	}
	end := start
	for end < len(leaf) && leaf[end].hash == hash {
		end++
	}
	return leaf[start:end]
}

// with returns the table with entries added. They are ordered by hash.
func (t table) with(entries []entry, depth int) table {
	if len(entries) == 0 {
		return t
	}
	if t.branches == nil {
		tooLong := len(t.leaf)+len(entries) > maxLeaf
		if len(t.leaf) > 0 || !tooLong {
			entries = merge(t.leaf, entries)
		}
		if !tooLong {
			return table{leaf: entries}
		}
		if entries[0].hash == entries[len(entries)-1].hash {
			return table{leaf: slices.Clone(entries)}
		}
		t = table{branches: new([1 << branchBits]table)}
	}
	return t.changeBranches(entries, depth, table.with)
}

// without returns the table less what the entries' one PBX has at their hashes.
func (t table) without(entries []entry, depth int) table {
	if len(entries) == 0 {
		return t
	}
	if t.branches == nil {
		return table{leaf: slices.DeleteFunc(slices.Clone(t.leaf), func(e entry) bool { return e.pbx == entries[0].pbx })}
	}
	return t.changeBranches(entries, depth, table.without)
}

// changeBranches applies change to each branch with its share of the entries.
func (t table) changeBranches(entries []entry, depth int, change func(table, []entry, int) table) table {
	branches := *t.branches
	for len(entries) > 0 {
		branch, n := branchOf(entries[0].hash, depth), 1
		for n < len(entries) && branchOf(entries[n].hash, depth) == branch {
			n++
		}
		branches[branch] = change(branches[branch], entries[:n], depth+1)
		entries = entries[n:]
	}
	return table{branches: &branches}
}

// merge returns a new ordered slice, in which old entries precede their equals.
func merge(old, added []entry) []entry {
	all := make([]entry, 0, len(old)+len(added))
	for _, e := range added {
		for len(old) > 0 && old[0].hash <= e.hash {
			all, old = append(all, old[0]), old[1:]
		}
		all = append(all, e)
	}
	return append(all, old...)
}

// each calls yield until it returns false, and reports whether it never did.
func (t *table) each(yield func(*Profile) bool) bool {
	if t.branches != nil {
		for i := range t.branches {
			if !t.branches[i].each(yield) {
				return false
			}
		}
	}
	for _, e := range t.leaf {
		if !yield(e.pbx) {
			return false
		}
	}
	return true
}
