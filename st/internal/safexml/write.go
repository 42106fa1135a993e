package safexml

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Marshal returns e as a document in UTF-8, each level indented by indent. With
// an empty indent it adds no white space. It refuses text that XML cannot hold.
func (e *Element) Marshal(indent string) ([]byte, error) {
	w := writer{scope: newScope()}
	w.WriteString(xml.Header)
	w.element(e, indent, 0)
	if indent != "" {
		w.WriteByte('\n')
	}
	if w.err != nil {
		return nil, w.err
	}
	return w.Bytes(), nil
}

type writer struct {
	bytes.Buffer
	scope    *scope
	invented int // prefixes so far
	err      error
}

func (w *writer) element(e *Element, indent string, depth int) {
	name, declared := w.startTag(e)
	defer w.scope.leave(declared...)
	if e.Text == "" && len(e.Children) == 0 {
		w.WriteString("/>")
		return
	}
	w.WriteByte('>')
	if w.text(e, e.Text); e.Text != "" {
		indent = "" // it would become part of the text
	}
	for _, child := range e.Children {
		w.newLine(indent, depth+1)
		w.element(child, indent, depth+1)
	}
	w.newLine(indent, depth)
	w.WriteString("</" + name + ">")
}

func (w *writer) newLine(indent string, depth int) {
	if indent != "" {
		w.WriteString("\n" + strings.Repeat(indent, depth))
	}
}

// startTag writes all of the tag but its end, and enters its declarations into the scope.
func (w *writer) startTag(e *Element) (name string, declared []Namespace) {
	declared = slices.Clone(e.Namespaces)
	w.scope.enter(declared...)
	name = e.Name.Local
	if byDefault, _ := w.scope.uri(""); byDefault != e.Name.Space {
		if prefix, ok := w.scope.prefix(e.Name.Space); ok {
			name = prefix + ":" + name
		} else if slices.ContainsFunc(declared, func(n Namespace) bool { return n.Prefix == "" }) {
			name = w.prefixed(e.Name, &declared)
		} else {
			w.declare(Namespace{"", e.Name.Space}, &declared)
		}
	}
	attrNames := make([]string, len(e.Attrs))
	for i, attr := range e.Attrs {
		attrNames[i] = w.prefixed(attr.Name, &declared)
	}
	w.WriteString("<" + name)
	for _, n := range declared {
		w.attr(e, strings.TrimSuffix("xmlns:"+n.Prefix, ":"), n.URI)
	}
	for i, attr := range e.Attrs {
		w.attr(e, attrNames[i], attr.Value)
	}
	return name, declared
}

func (w *writer) declare(n Namespace, declared *[]Namespace) {
	*declared = append(*declared, n)
	w.scope.enter(n)
}

// prefixed spells a name without the default namespace, inventing a prefix if it must.
func (w *writer) prefixed(name xml.Name, declared *[]Namespace) string {
	if name.Space == "" {
		return name.Local
	}
	prefix, ok := w.scope.prefix(name.Space)
	for !ok {
		w.invented++
		prefix = "n" + strconv.Itoa(w.invented)
		if _, taken := w.scope.uri(prefix); !taken {
			w.declare(Namespace{prefix, name.Space}, declared)
			ok = true
		}
	}
	return prefix + ":" + name.Local
}

func (w *writer) attr(e *Element, name, value string) {
	w.WriteString(" " + name + `="`)
	w.text(e, value)
	w.WriteByte('"')
}

func (w *writer) text(e *Element, text string) {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, isForbidden) {
		w.err = fmt.Errorf("<%s>: %.64q has a character that XML cannot hold", e.Name.Local, text)
	}
	_ = xml.EscapeText(w, []byte(text)) // a buffer takes everything
}

// isForbidden is the opposite of Char in XML 1.0 §2.2, for valid UTF-8.
func isForbidden(r rune) bool {
	return r < ' ' && !strings.ContainsRune(space, r) || r == 0xFFFE || r == 0xFFFF
}
