// Package safexml reads XML from other systems into a tree of elements, and
// writes such trees. It bounds size, depth and the number of elements, refuses
// DOCTYPE and with it every entity but XML's own five, and honours the encoding
// that a document declares.
//
// Names in a tree are resolved, so an element may be moved from one document
// into another without regard to the prefixes of either.
package safexml

import (
	"encoding/xml"
	"iter"
	"slices"
	"strings"
)

// space is XML's white space (XML 1.0 §2.3).
const space = " \t\r\n"

// Element is an XML element. Child, All, Attr and Value take a nil one for an
// empty one, so that a path can be followed without a check at each step.
type Element struct {
	Name     xml.Name
	Attrs    []xml.Attr
	Children []*Element
	// Text is all character data directly inside, unless that is only the white space between children.
	Text string
	// Namespaces are the declarations on this element. Marshal adds any that are missing.
	Namespaces []Namespace
	// Line is where the element was read, or 0.
	Line int
}

// Namespace binds a prefix, or with an empty one the default, to a name.
type Namespace struct{ Prefix, URI string }

// New returns an element with those of the children that are not nil.
func New(namespace, local string, children ...*Element) *Element {
	return (&Element{Name: xml.Name{Space: namespace, Local: local}}).Add(children...)
}

// NewText returns an element that holds text.
func NewText(namespace, local, text string) *Element {
	return &Element{Name: xml.Name{Space: namespace, Local: local}, Text: text}
}

// Add appends those of the children that are not nil, and returns e.
func (e *Element) Add(children ...*Element) *Element {
	for _, child := range children {
		if child != nil {
			e.Children = append(e.Children, child)
		}
	}
	return e
}

// AddAttr appends an attribute, and returns e.
func (e *Element) AddAttr(namespace, local, value string) *Element {
	e.Attrs = append(e.Attrs, xml.Attr{Name: xml.Name{Space: namespace, Local: local}, Value: value})
	return e
}

// Is reports whether e has the name.
func (e *Element) Is(namespace, local string) bool {
	return e != nil && e.Name == xml.Name{Space: namespace, Local: local}
}

// All yields the children that have a local name, in whatever namespace.
func (e *Element) All(local string) iter.Seq[*Element] {
	return func(yield func(*Element) bool) {
		if e == nil {
			return
		}
		for _, child := range e.Children {
			if child.Name.Local == local && !yield(child) {
				return
			}
		}
	}
}

// Child follows a path of local names, and returns nil if it leads nowhere.
func (e *Element) Child(path ...string) *Element {
	if len(path) == 0 {
		return e
	}
	for child := range e.All(path[0]) {
		return child.Child(path[1:]...)
	}
	return nil
}

// Attr returns an attribute. One with no prefix has no namespace.
func (e *Element) Attr(namespace, local string) (value string, ok bool) {
	if e == nil {
		return "", false
	}
	for _, attr := range e.Attrs {
		if attr.Name == (xml.Name{Space: namespace, Local: local}) {
			return attr.Value, true
		}
	}
	return "", false
}

// Value returns the text without the white space around it.
func (e *Element) Value() string {
	if e == nil {
		return ""
	}
	return strings.Trim(e.Text, space)
}

// Equal reports whether two trees differ at most in prefixes, layout and the order of attributes.
func (e *Element) Equal(other *Element) bool {
	if e == nil || other == nil {
		return e == other
	}
	lacks := func(attr xml.Attr) bool { return !slices.Contains(other.Attrs, attr) }
	return e.Name == other.Name && e.Text == other.Text &&
		len(e.Attrs) == len(other.Attrs) && !slices.ContainsFunc(e.Attrs, lacks) &&
		slices.EqualFunc(e.Children, other.Children, (*Element).Equal)
}
