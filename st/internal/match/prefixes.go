package match

import "iter"

// Prefixes finds the entries with which a text starts. Bytes are compared exactly.
type Prefixes struct {
	trie    trie
	entries []string
}

// NewPrefixes indexes entries, which may repeat. The empty entry starts every text.
func NewPrefixes(entries []string) *Prefixes {
	if len(entries) == 0 {
		return nil
	}
	entries = sortedSet(entries)
	return &Prefixes{trie: newTrie(entries), entries: entries}
}

// Longest returns the longest entry with which text starts.
func (p *Prefixes) Longest(text []byte) (entry string, ok bool) {
	if p == nil {
		return "", false
	}
	at, found := root, p.trie.entry[root]
	for _, b := range text {
		if at, ok = p.trie.child(at, b); !ok {
			break
		}
		if here := p.trie.entry[at]; here != noEntry {
			found = here
		}
	}
	if found == noEntry {
		return "", false
	}
	return p.entries[found], true
}

// All yields every entry with which text starts, the shortest first.
func (p *Prefixes) All(text []byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		for at, depth, ok := root, 0, p != nil; ok; depth++ {
			if here := p.trie.entry[at]; here != noEntry && !yield(p.entries[here]) || depth == len(text) {
				return
			}
			at, ok = p.trie.child(at, text[depth])
		}
	}
}
