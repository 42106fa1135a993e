package safexml

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// maxAttrs bounds the attributes and declarations of one element.
	maxAttrs = 256
	// maxMessage bounds an error that quotes the document.
	maxMessage = 200
)

// ErrTooLarge is matched by the error for a document that is past a limit.
var ErrTooLarge = errors.New("the XML is too large")

// Limits bound a document. A field that is zero has its default.
type Limits struct {
	Bytes    int // 8 MiB
	Depth    int // 32
	Elements int // 500,000
}

type reader struct {
	limits   Limits
	scope    *scope
	open     []openElement
	root     *Element
	elements int
}

type openElement struct {
	*Element
	written xml.Name // with its prefix in the place of the namespace
	text    []byte
}

// Parse returns the root of a document. Comments and processing instructions are dropped.
func Parse(data []byte, limits Limits) (*Element, error) {
	r := reader{scope: newScope(), limits: Limits{
		Bytes: cmp.Or(limits.Bytes, 8<<20), Depth: cmp.Or(limits.Depth, 32), Elements: cmp.Or(limits.Elements, 500_000),
	}}
	if len(data) > r.limits.Bytes {
		return nil, fmt.Errorf("%w: it has %d bytes, and the most is %d", ErrTooLarge, len(data), r.limits.Bytes)
	}
	data, err := toUTF8(data)
	if err != nil {
		return nil, err
	}
	decoder := xml.NewDecoder(bytes.NewReader(data))
	decoder.CharsetReader = func(_ string, converted io.Reader) (io.Reader, error) { return converted, nil }
	for {
		line, _ := decoder.InputPos()
		token, err := decoder.RawToken()
		switch {
		case errors.Is(err, io.EOF):
			return r.finish()
		case err != nil:
			return nil, fmt.Errorf("%.*s", maxMessage, err)
		}
		if err := r.take(token, line); err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
	}
}

func (r *reader) finish() (*Element, error) {
	switch {
	case len(r.open) > 0:
		return nil, fmt.Errorf("the XML ends inside <%.64s>", r.open[len(r.open)-1].Name.Local)
	case r.root == nil:
		return nil, errors.New("there is no XML element")
	}
	return r.root, nil
}

func (r *reader) take(token xml.Token, line int) error {
	switch token := token.(type) {
	case xml.StartElement:
		return r.start(token, line)
	case xml.EndElement:
		return r.end(token.Name)
	case xml.CharData:
		if len(r.open) > 0 {
			top := &r.open[len(r.open)-1]
			top.text = append(top.text, token...)
		} else if len(bytes.Trim(token, space)) > 0 {
			return errors.New("this is not XML: there is text outside the root element")
		}
	case xml.Directive:
		return errors.New("DOCTYPE and entity declarations are not accepted")
	}
	return nil
}

func (r *reader) start(tag xml.StartElement, line int) error {
	switch r.elements++; {
	case len(r.open) == r.limits.Depth:
		return fmt.Errorf("%w: it nests deeper than %d elements", ErrTooLarge, r.limits.Depth)
	case r.elements > r.limits.Elements:
		return fmt.Errorf("%w: it has more than %d elements", ErrTooLarge, r.limits.Elements)
	case len(tag.Attr) > maxAttrs:
		return fmt.Errorf("%w: an element has more than %d attributes", ErrTooLarge, maxAttrs)
	case len(r.open) == 0 && r.root != nil:
		return errors.New("there is a second root element")
	}
	e := &Element{Name: tag.Name, Line: line}
	for _, attr := range tag.Attr {
		switch {
		case attr.Name == xml.Name{Local: "xmlns"}:
			e.Namespaces = append(e.Namespaces, Namespace{"", attr.Value})
		case attr.Name.Space == "xmlns" && attr.Value == "":
			return fmt.Errorf("the prefix %.64q is bound to nothing", attr.Name.Local)
		case attr.Name.Space == "xmlns":
			e.Namespaces = append(e.Namespaces, Namespace{attr.Name.Local, attr.Value})
		default:
			e.Attrs = append(e.Attrs, attr)
		}
	}
	r.scope.enter(e.Namespaces...)
	if len(r.open) == 0 {
		r.root = e
	} else {
		r.open[len(r.open)-1].Add(e)
	}
	r.open = append(r.open, openElement{Element: e, written: tag.Name})
	return r.resolveNames(e)
}

func (r *reader) resolveNames(e *Element) error {
	if err := r.resolve(&e.Name); err != nil {
		return err
	}
	seen := map[xml.Name]bool{}
	for _, n := range e.Namespaces {
		seen[xml.Name{Space: "xmlns", Local: n.Prefix}] = true
	}
	for i := range e.Attrs {
		name := &e.Attrs[i].Name
		if name.Space != "" || strings.Contains(name.Local, ":") { // the default namespace is for elements only
			if err := r.resolve(name); err != nil {
				return err
			}
		}
		seen[*name] = true
	}
	if len(seen) < len(e.Namespaces)+len(e.Attrs) {
		return fmt.Errorf("<%.64s> repeats an attribute", e.Name.Local)
	}
	return nil
}

func (r *reader) resolve(name *xml.Name) error {
	uri, declared := r.scope.uri(name.Space)
	first, _ := utf8.DecodeRuneInString(name.Local) // the decoder checks only the start of the prefix
	switch {
	case strings.Contains(name.Local, ":"), name.Space != "" && first != '_' && !unicode.IsLetter(first):
		return fmt.Errorf("%.64q is not a name", name.Local)
	case !declared:
		return fmt.Errorf("the prefix %.64q is not declared", name.Space)
	}
	name.Space = uri
	return nil
}

func (r *reader) end(name xml.Name) error {
	if len(r.open) == 0 {
		return fmt.Errorf("</%.64s> closes nothing", name.Local)
	}
	top := r.open[len(r.open)-1]
	if top.written != name {
		return fmt.Errorf("<%.64s> of line %d is closed by </%.64s>", top.Name.Local, top.Line, name.Local)
	}
	if len(top.Children) == 0 || len(bytes.Trim(top.text, space)) > 0 {
		top.Text = string(top.text)
	}
	r.scope.leave(top.Namespaces...)
	r.open = r.open[:len(r.open)-1]
	return nil
}
