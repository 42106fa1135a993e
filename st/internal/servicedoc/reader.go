package servicedoc

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// maxFaults bounds the faults that are reported of one document.
const maxFaults = 50

// reader gathers the faults of one document. Its methods take a nil element for an empty one.
type reader struct{ errs yamlfile.Errors }

func (r *reader) failf(e *safexml.Element, format string, args ...any) {
	if len(r.errs) < maxFaults {
		r.errs = append(r.errs, yamlfile.Error{
			File: "XML", Line: e.Line, Field: fmt.Sprintf("<%.64s>", e.Name.Local), Cause: fmt.Sprintf(format, args...),
		})
	}
}

// content is the children of an element that have not been read yet.
type content struct {
	r      *reader
	parent *safexml.Element
	left   []*safexml.Element
}

// open starts on an element that has children and no text. Its attributes are
// named with "st:" before them if they are in our namespace.
func (r *reader) open(e *safexml.Element, attrs ...string) *content {
	if e == nil {
		return &content{r: r}
	}
	if e.Value() != "" {
		r.failf(e, "may hold no text, but has %q", e.Value())
	}
	r.allowAttrs(e, attrs...)
	return &content{r, e, slices.Clone(e.Children)}
}

func (r *reader) allowAttrs(e *safexml.Element, known ...string) {
	for _, attr := range e.Attrs {
		isKnown := attr.Name.Space == "" && slices.Contains(known, attr.Name.Local) ||
			attr.Name.Space == Namespace && slices.Contains(known, "st:"+attr.Name.Local)
		if !isKnown && attr.Name.Space != instance { // an editor may add xsi:schemaLocation
			r.failf(e, "the attribute %s is not supported", describe(attr.Name))
		}
	}
}

func describe(name xml.Name) string {
	if name.Space == "" {
		return name.Local + " with no namespace"
	}
	return name.Local + " of " + name.Space
}

// where takes the children that fit.
func (c *content) where(fits func(*safexml.Element) bool) (taken []*safexml.Element) {
	c.left = slices.DeleteFunc(c.left, func(e *safexml.Element) bool {
		if !fits(e) {
			return false
		}
		taken = append(taken, e)
		return true
	})
	return taken
}

func (c *content) all(namespace, name string) []*safexml.Element {
	return c.where(func(e *safexml.Element) bool { return e.Is(namespace, name) })
}

// one returns nil if there is no such child.
func (c *content) one(namespace, name string) *safexml.Element {
	all := c.all(namespace, name)
	if len(all) == 0 {
		return nil
	}
	if len(all) > 1 {
		c.r.failf(all[1], "is repeated; the first is on line %d", all[0].Line)
	}
	return all[0]
}

func (c *content) required(namespace, name string, in *safexml.Element) *safexml.Element {
	e := c.one(namespace, name)
	if e == nil {
		c.r.failf(in, "needs <%s>", name)
	}
	return e
}

// flag takes an empty element.
func (c *content) flag(namespace, name string) bool {
	e := c.one(namespace, name)
	c.r.open(e).close()
	return e != nil
}

func (c *content) texts(namespace, name string) (list []string) {
	for _, e := range c.all(namespace, name) {
		list = append(list, c.r.text(e))
	}
	return list
}

// close refuses what is left, since to pass over a condition would change what a rule does.
func (c *content) close() {
	for _, e := range c.left {
		c.r.failf(e, "%s is not supported in <%s>", describe(e.Name), c.parent.Name.Local)
	}
}

// text returns an element's text. White space around it is layout if there is a line break in it.
func (r *reader) text(e *safexml.Element) string {
	if e == nil {
		return ""
	}
	if r.allowAttrs(e); len(e.Children) > 0 {
		r.failf(e, "may hold only text, but has <%s>", e.Children[0].Name.Local)
	}
	if strings.ContainsAny(e.Text, "\r\n") {
		return r.oneLine(e, e.Value())
	}
	return e.Text
}

func (r *reader) attr(e *safexml.Element, name string) string {
	value, ok := e.Attr("", name)
	if !ok {
		r.failf(e, "needs the attribute %s", name)
	}
	return r.oneLine(e, value)
}

func (r *reader) oneLine(e *safexml.Element, text string) string {
	if strings.ContainsAny(text, "\r\n") {
		r.failf(e, "%q has a line break", text)
	}
	return text
}

// boolean reads an xs:boolean.
func (r *reader) boolean(e *safexml.Element, text string) bool {
	switch strings.ToLower(trim(text)) {
	case "true", "1":
		return true
	case "false", "0":
	default:
		r.failf(e, "%q is not true or false", text)
	}
	return false
}

func trim(text string) string { return strings.TrimSpace(text) }
