package yamlfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// ParseJSON is [Parse] for one document that must be JSON, and is many times
// faster. It returns either the document or its fault.
func ParseJSON(name string, data []byte) (*Document, Errors) {
	if len(data) > MaxDocumentSize {
		return nil, Errors{{File: name, Cause: fmt.Sprintf("the document is larger than %d MiB", MaxDocumentSize>>20)}}
	}
	text, err := CleanText(data)
	if err != nil {
		return nil, Errors{{File: name, Line: 1, Cause: err.Error()}}
	}
	if clean := []byte(text); !json.Valid(clean) {
		err, line := json.Unmarshal(clean, new(json.RawMessage)), 1
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			line += strings.Count(text[:max(syntax.Offset-1, 0)], "\n")
		}
		return nil, Errors{{File: name, Line: line, Cause: fmt.Sprintf("this is not JSON: %v", err)}}
	}
	w := jsonWalker{rest: text, line: 1}
	root := w.value(0)
	if w.fault != "" {
		return nil, Errors{{File: name, Line: w.line, Cause: w.fault}}
	}
	return &Document{file: name, root: root}, nil
}

// jsonWalker makes nodes of JSON that is known to be valid. The standard
// decoder would lose the order of keys, their repeats and their lines.
type jsonWalker struct {
	rest  string
	line  int
	keys  int
	fault string
}

// peek skips to the next token that is no separator, and returns its first byte.
func (w *jsonWalker) peek() byte {
	for ; ; w.rest = w.rest[1:] {
		switch c := w.rest[0]; c {
		case '\n':
			w.line++
		case ' ', '\t', ',', ':':
		default:
			return c
		}
	}
}

// more reports whether the collection has another member, and leaves it if not.
func (w *jsonWalker) more() bool {
	if w.fault != "" {
		return false
	}
	if c := w.peek(); c != ']' && c != '}' {
		return true
	}
	w.rest = w.rest[1:]
	return false
}

func (w *jsonWalker) value(depth int) *node {
	first := w.peek()
	n := &node{line: w.line}
	switch {
	case depth > maxDepth:
		w.fault = fmt.Sprintf("nested more than %d levels deep", maxDepth)
	case first == '{':
		for n.kind, w.rest = mapping, w.rest[1:]; w.more(); {
			n.pairs = append(n.pairs, w.pair(depth))
		}
	case first == '[':
		for n.kind, w.rest = list, w.rest[1:]; w.more(); {
			n.items = append(n.items, w.value(depth+1))
		}
	case first == '"':
		n.kind, n.text = scalar, strings.Trim(w.quoted(), " ")
	default:
		if word := w.word(); word != "null" {
			n.kind, n.text = scalar, word
		}
	}
	if n.text == "" && len(n.items)+len(n.pairs) == 0 && depth > 0 {
		w.countKey()
	}
	return n
}

func (w *jsonWalker) pair(depth int) pair {
	p := pair{line: w.line, key: w.quoted()}
	if w.countKey(); len(p.key) > maxKeyLength {
		w.fault = fmt.Sprintf("a key is longer than %d bytes", maxKeyLength)
	}
	p.value = w.value(depth + 1)
	return p
}

func (w *jsonWalker) countKey() {
	if w.keys++; w.keys > maxKeys {
		w.fault = fmt.Sprintf("the document has more than %d keys and empty items", maxKeys)
	}
}

func (w *jsonWalker) word() (word string) {
	end := strings.IndexAny(w.rest, ",]} \t\n")
	if end < 0 {
		end = len(w.rest)
	}
	word, w.rest = w.rest[:end], w.rest[end:]
	return word
}

// quoted returns a copy, so that a value that is kept does not keep the whole document.
func (w *jsonWalker) quoted() string {
	end, escaped := 1, false
	for ; w.rest[end] != '"'; end++ {
		if w.rest[end] == '\\' {
			end, escaped = end+1, true
		}
	}
	token := w.rest[:end+1]
	w.rest = w.rest[end+1:]
	if !escaped {
		return strings.Clone(token[1:end])
	}
	var text string
	_ = json.Unmarshal([]byte(token), &text) // it is valid
	return text
}
