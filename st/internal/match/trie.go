// Package match looks text up in lists of prefixes, substrings, domains and number ranges.
//
// A matcher is immutable and safe for concurrent use. A lookup does not allocate, and its cost
// follows the length of the text rather than the size of the list; for ranges it is a binary
// search. A nil matcher matches nothing, and is what an empty list gives.
package match

import "slices"

// node is a position in a trie: it stands for the text that leads to it from the root.
type node int32

const (
	root    node  = 0
	noEntry int32 = -1
)

// trie numbers its nodes breadth first. That makes the children of a node consecutive, so a node
// takes nine bytes and no pointer.
type trie struct {
	label []byte  // the byte that leads to each node
	first []node  // the children of n are first[n] up to first[n+1]
	entry []int32 // the index of the key that ends at each node, or noEntry
}

// sortedSet returns a sorted copy of keys without repeats.
func sortedSet(keys []string) []string {
	keys = slices.Clone(keys)
	slices.Sort(keys)
	return slices.Compact(keys)
}

// newTrie takes sorted keys without repeats.
func newTrie(keys []string) trie {
	size := countNodes(keys)
	t := trie{label: make([]byte, 1, size), first: make([]node, 0, size+1), entry: make([]int32, 0, size)}
	type span struct{ from, to int } // the keys that pass through one node
	level, below := []span{{0, len(keys)}}, []span(nil)
	for depth := 0; len(level) > 0; depth++ {
		for _, s := range level {
			entry := noEntry
			if s.from < s.to && len(keys[s.from]) == depth {
				entry = int32(s.from)
				s.from++
			}
			t.entry = append(t.entry, entry)
			t.first = append(t.first, node(len(t.label)))
			for s.from < s.to {
				start, label := s.from, keys[s.from][depth]
				for s.from < s.to && keys[s.from][depth] == label {
					s.from++
				}
				t.label = append(t.label, label)
				below = append(below, span{start, s.from})
			}
		}
		level, below = below, level[:0]
	}
	t.first = append(t.first, node(len(t.label)))
	return t
}

func countNodes(keys []string) int {
	count, previous := 1, ""
	for _, key := range keys {
		count += len(key) - sharedLength(previous, key)
		previous = key
	}
	return count
}

func sharedLength(a, b string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// child follows label from n. It returns the root and false if there is no such edge.
func (t *trie) child(n node, label byte) (node, bool) {
	first := t.first[n]
	for i, known := range t.label[first:t.first[n+1]] { // too few for a vector search to pay
		if known == label {
			return first + node(i), true
		}
	}
	return root, false
}
