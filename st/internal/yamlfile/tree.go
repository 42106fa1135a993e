package yamlfile

import (
	"fmt"
	"strings"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"
)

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
		// YAML would join two list items, one indented too far, into one value.
		if tk := from.GetToken(); tk.Type == token.StringType && strings.Contains(strings.TrimSpace(tk.Origin), "\n") {
			return b.failf(b.line(from), "the value %q runs over several lines; check their indentation", tk.Value)
		}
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
	if b.copied += n.weight; b.copied > min(maxExpansion*b.src.size, MaxDocumentSize) {
		return b.failf(line, "aliases make the document more than %d times larger, or add more than %d MiB", maxExpansion, MaxDocumentSize>>20)
	}
	return n
}

func (b *builder) list(from *ast.SequenceNode) *node {
	n := &node{kind: list, line: b.line(from), weight: 1, items: make([]*node, len(from.Values))}
	for i, value := range from.Values {
		if text, split := splitScalar(value); split && from.IsFlowStyle {
			n.items[i] = newScalar(text, b.line(value))
		} else {
			n.items[i] = b.build(value, b.line(value))
		}
		n.weight += n.items[i].weight
	}
	return n
}

// splitScalar returns a list item such as sip:host, which between braces the
// library takes for a key and a value although no space follows the colon (YAML 1.2 §7.3.3).
func splitScalar(item ast.Node) (string, bool) {
	m, ok := item.(*ast.MappingNode)
	if !ok || m.IsFlowStyle || len(m.Values) != 1 {
		return "", false
	}
	key, value := m.Values[0].Key.GetToken(), m.Values[0].Value.GetToken()
	plain := strings.TrimSpace(key.Origin) == key.Value && value.Value != "" && strings.HasPrefix(value.Origin, value.Value)
	return key.Value + ":" + value.Value, plain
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
