package match

// Substrings finds entries anywhere in a text, in one pass (the Aho-Corasick automaton).
// Bytes are compared exactly.
type Substrings struct {
	trie trie
	// fallback is, for each node, the node of the longest proper suffix of its text.
	fallback []node
	entries  []string
}

// NewSubstrings indexes entries, which may repeat. The empty entry is in every text.
func NewSubstrings(entries []string) *Substrings {
	if len(entries) == 0 {
		return nil
	}
	entries = sortedSet(entries)
	s := &Substrings{trie: newTrie(entries), entries: entries}
	t := &s.trie
	s.fallback = make([]node, len(t.label))
	// A suffix is nearer the root, so in breadth-first order it is ready before it is needed.
	for parent := range node(len(t.label)) {
		for n := t.first[parent]; n < t.first[parent+1]; n++ {
			if parent != root {
				s.fallback[n] = s.step(s.fallback[parent], t.label[n])
			}
			if t.entry[n] == noEntry {
				t.entry[n] = t.entry[s.fallback[n]]
			}
		}
	}
	return s
}

func (s *Substrings) step(at node, label byte) node {
	for {
		if next, ok := s.trie.child(at, label); ok || at == root {
			return next
		}
		at = s.fallback[at]
	}
}

// Find returns the entry that ends first in text, and of several the longest.
func (s *Substrings) Find(text []byte) (entry string, ok bool) {
	if s == nil {
		return "", false
	}
	at := root
	for i := 0; s.trie.entry[at] == noEntry; i++ {
		if i == len(text) {
			return "", false
		}
		at = s.step(at, text[i])
	}
	return s.entries[s.trie.entry[at]], true
}
