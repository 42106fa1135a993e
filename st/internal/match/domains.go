package match

import (
	"iter"
	"slices"
	"strings"
)

// Domains finds the entries that name a host. An entry that starts with * names every host that
// ends with the rest of it, and any other names exactly one. Bytes are compared exactly.
type Domains struct {
	exact, wild suffixes
}

// suffixes is a trie of names that are spelt backwards.
type suffixes struct {
	trie    trie
	entries []string
}

// NewDomains indexes entries, which may repeat.
func NewDomains(entries []string) *Domains {
	if len(entries) == 0 {
		return nil
	}
	var exact, wild []string
	for _, entry := range entries {
		if end, isWild := strings.CutPrefix(entry, "*"); isWild {
			wild = append(wild, reversed(end))
		} else {
			exact = append(exact, reversed(entry))
		}
	}
	return &Domains{exact: newSuffixes(exact, ""), wild: newSuffixes(wild, "*")}
}

func newSuffixes(backwards []string, mark string) suffixes {
	keys := sortedSet(backwards)
	t := newTrie(keys)
	for i, key := range keys {
		keys[i] = mark + reversed(key)
	}
	return suffixes{trie: t, entries: keys}
}

func reversed(text string) string {
	b := []byte(text)
	slices.Reverse(b)
	return string(b)
}

// All yields every entry that names host, the most specific last.
func (d *Domains) All(host []byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		if d == nil {
			return
		}
		for at, left, ok := root, len(host), true; ok; left-- {
			if here := d.wild.trie.entry[at]; here != noEntry && !yield(d.wild.entries[here]) {
				return
			}
			if left == 0 {
				break
			}
			at, ok = d.wild.trie.child(at, host[left-1])
		}
		if entry, ok := d.exact.whole(host); ok {
			yield(entry)
		}
	}
}

func (s *suffixes) whole(host []byte) (entry string, ok bool) {
	at := root
	for _, b := range slices.Backward(host) {
		if at, ok = s.trie.child(at, b); !ok {
			return "", false
		}
	}
	if here := s.trie.entry[at]; here != noEntry {
		return s.entries[here], true
	}
	return "", false
}

// Find returns the most specific entry that names host.
func (d *Domains) Find(host []byte) (entry string, ok bool) {
	for found := range d.All(host) {
		entry, ok = found, true
	}
	return entry, ok
}
