package yamlfile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

const quoteHint = `check the indentation and the space after ":", and put quotes around a value that holds any of []{}*!#&,: or starts with one`

// parse turns one document into a tree.
func parse(src source) (root *node, fault *Error) {
	if src.size > maxDocumentSize {
		return nil, &Error{Line: src.fileLine(1), Cause: fmt.Sprintf("the document is larger than %d MiB", maxDocumentSize>>20)}
	}
	if line := src.tabbedLine(); line > 0 {
		return nil, &Error{Line: line, Cause: "the line is indented with a tab; YAML allows only spaces"}
	}
	// Malformed input that trips the library is the user's syntax error, and
	// must not stop a running node that reloads its files.
	defer func() {
		if recover() != nil {
			root, fault = nil, &Error{Line: src.fileLine(1), Cause: "syntax error in the document that starts here; " + quoteHint}
		}
	}()
	tokens := lexer.Tokenize(src.text())
	if at, cause := checkLimits(tokens); at != nil {
		return nil, &Error{Line: src.fileLine(at.Position.Line), Cause: cause}
	}
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		return nil, syntaxError(src, err)
	}
	if len(file.Docs) != 1 {
		return nil, &Error{Line: src.fileLine(1), Cause: `syntax error: "---" must stand on a line of its own, and % directives are not read`}
	}
	b := builder{src: src, anchors: map[string]*node{}}
	root = b.build(file.Docs[0].Body, src.fileLine(1))
	return root, b.fault
}

func syntaxError(src source, err error) *Error {
	line, message := 1, err.Error()
	if located, ok := errors.AsType[yaml.Error](err); ok && located.GetToken() != nil {
		line, message = located.GetToken().Position.Line, located.GetMessage()
	}
	return &Error{Line: src.fileLine(line), Cause: "syntax error: " + message + "; " + quoteHint}
}

// checkLimits refuses, before parsing, the shapes whose cost in the parser
// grows faster than their size.
func checkLimits(tokens token.Tokens) (at *token.Token, cause string) {
	var columns []int // where the open block collections start
	var brackets, keys int
	open := func(column int) {
		for len(columns) > 0 && columns[len(columns)-1] >= column {
			columns = columns[:len(columns)-1]
		}
		columns = append(columns, column)
	}
	for _, tk := range tokens {
		switch tk.Type {
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets = max(brackets-1, 0)
		case token.MappingKeyType:
			return tk, `syntax error: keys that start with "?" are not read`
		case token.SequenceEntryType:
			open(tk.Position.Column)
			if isEmptyItem(tk) {
				keys++
			}
		case token.TagType, token.AnchorType:
			keys++
		case token.MappingValueType:
			keys++
			if tk.Prev != nil && len(tk.Prev.Value) > maxKeyLength {
				return tk, fmt.Sprintf("a key is longer than %d bytes", maxKeyLength)
			}
			if tk.Prev != nil && brackets == 0 {
				open(tk.Prev.Position.Column)
			}
		}
		if len(columns)+brackets > maxDepth {
			return tk, fmt.Sprintf("nested more than %d levels deep", maxDepth)
		}
		if keys > maxKeys {
			return tk, fmt.Sprintf("the document has more than %d keys, anchors and empty items", maxKeys)
		}
	}
	return nil, ""
}

func isEmptyItem(dash *token.Token) bool {
	next := dash.Next
	for next != nil && next.Type == token.CommentType {
		next = next.Next
	}
	return next == nil || next.Position.Column <= dash.Position.Column
}

type kind uint8

const (
	null kind = iota
	scalar
	list
	mapping
)

// node is a value with its aliases and merge keys resolved.
type node struct {
	kind   kind
	line   int
	weight int // its size with every alias written out
	text   string
	items  []*node
	pairs  []pair
}

type pair struct {
	key   string
	line  int
	value *node
}

// get returns the pair with the key, in any letter case.
func (n *node) get(key string) (pair, bool) {
	for _, p := range n.pairs {
		if strings.EqualFold(p.key, key) {
			return p, true
		}
	}
	return pair{}, false
}

// builder turns the library's syntax tree into nodes.
type builder struct {
	src     source
	anchors map[string]*node
	copied  int // the weight of all that aliases have brought in
	fault   *Error
}

func (b *builder) failf(line int, format string, args ...any) *node {
	if b.fault == nil {
		b.fault = &Error{Line: line, Cause: fmt.Sprintf(format, args...)}
	}
	return &node{line: line}
}

func (b *builder) line(n ast.Node) int { return b.src.fileLine(n.GetToken().Position.Line) }

// build converts from. An empty value is placed on parentLine.
func (b *builder) build(from ast.Node, parentLine int) *node {
	switch from := from.(type) {
	case nil, *ast.NullNode:
		return &node{line: parentLine, weight: 1}
	case *ast.AnchorNode:
		n := b.build(from.Value, parentLine)
		b.anchors[from.Name.GetToken().Value] = n
		return n
	case *ast.AliasNode:
		return b.alias(from.Value.GetToken().Value, b.line(from))
	case *ast.TagNode:
		if !strings.HasPrefix(from.Start.Value, "!!") {
			return b.failf(b.line(from), `a value that starts with "!" needs quotes`)
		}
		return b.build(from.Value, parentLine)
	case *ast.MappingNode:
		return b.mapping(from.Values, b.line(from))
	case *ast.MappingValueNode:
		return b.mapping([]*ast.MappingValueNode{from}, b.line(from))
	case *ast.SequenceNode:
		return b.list(from)
	case *ast.LiteralNode:
		return newScalar(strings.TrimRight(from.Value.Value, "\n"), b.line(from))
	default:
		// The text as written, so that +46 and 0123 are never read as integers.
		return newScalar(from.GetToken().Value, b.line(from))
	}
}

func newScalar(text string, line int) *node {
	return &node{kind: scalar, line: line, weight: 1 + len(text), text: strings.Trim(text, " ")}
}

func (b *builder) alias(name string, line int) *node {
	n, ok := b.anchors[name]
	if !ok {
		return b.failf(line, `no anchor &%s comes before this in the same document; a value that starts with "*" needs quotes`, name)
	}
	if b.copied += n.weight; b.copied > min(maxExpansion*b.src.size, maxDocumentSize) {
		return b.failf(line, "aliases make the document more than %d times larger, or add more than %d MiB", maxExpansion, maxDocumentSize>>20)
	}
	return n
}

func (b *builder) list(from *ast.SequenceNode) *node {
	n := &node{kind: list, line: b.line(from), weight: 1, items: make([]*node, len(from.Values))}
	for i, value := range from.Values {
		n.items[i] = b.build(value, b.line(value))
		n.weight += n.items[i].weight
	}
	return n
}

func (b *builder) mapping(from []*ast.MappingValueNode, line int) *node {
	n := &node{kind: mapping, line: line, weight: 1}
	var merged []*node
	for _, entry := range from {
		line := b.line(entry.Key)
		if entry.Key.IsMergeKey() {
			merged = append(merged, b.build(entry.Value, line).asList()...)
			continue
		}
		key := b.build(entry.Key, line)
		n.add(pair{key: key.text, line: line, value: b.build(entry.Value, line)})
	}
	if len(merged) > 0 {
		b.merge(n, merged)
	}
	return n
}

// merge gives n the keys that it lacks, from the first mapping that has each.
func (b *builder) merge(n *node, from []*node) {
	have := map[string]bool{}
	for _, p := range n.pairs {
		have[strings.ToLower(p.key)] = true
	}
	for _, other := range from {
		if other.kind != mapping {
			b.failf(other.line, `"<<" can merge only a value that has keys`)
		}
		for _, p := range other.pairs {
			if key := strings.ToLower(p.key); !have[key] {
				have[key] = true
				n.add(p)
			}
		}
	}
}

func (n *node) add(p pair) {
	n.pairs = append(n.pairs, p)
	n.weight += len(p.key) + p.value.weight
}

// asList lets a single value stand for a list of one.
func (n *node) asList() []*node {
	if n.kind == list {
		return n.items
	}
	return []*node{n}
}
