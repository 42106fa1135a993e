// Package yamlfile reads YAML and JSON as people save it, and decodes it
// strictly into Go structs, reporting every fault with its file, line and field.
//
// A struct field is read when it has a tag such as
//
//	Shards int `yaml:"shards,required" min:"0" max:"256"`
//
// and keeps the value it had, its default, when the key is absent or empty.
// A field may be a struct, a map of them by name, a slice, a [Collector], an
// [encoding.TextUnmarshaler], a string, bool or int, a [time.Duration], a
// [netip.Prefix], or a [netip.AddrPort] with its default in a port tag. Scalars
// are decoded from their text, so what YAML takes for a number loses nothing.
package yamlfile

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// MaxFileSize is the most bytes that Parse takes.
const MaxFileSize = 64 << 20

// MaxDocumentSize is the most bytes in one document.
const MaxDocumentSize = 4 << 20

// Other limits on one document.
const (
	maxDepth     = 32
	maxKeys      = 5000
	maxKeyLength = 256
	maxExpansion = 100 // what aliases may add, in multiples of the document's size
)

// Document is one YAML document, and the faults found in it so far.
type Document struct {
	file    string
	root    *node
	errs    Errors
	refused map[string]bool // fields that could not be decoded
}

// Parse returns the documents in data that are well formed and not empty, and
// the faults of the others. The name is used only in errors.
func Parse(name string, data []byte) ([]*Document, Errors) {
	if len(data) > MaxFileSize {
		return nil, Errors{{File: name, Cause: fmt.Sprintf("the file is larger than %d MiB", MaxFileSize>>20)}}
	}
	text, err := CleanText(data)
	if err != nil {
		return nil, Errors{{File: name, Line: 1, Cause: err.Error()}}
	}
	var docs []*Document
	var errs Errors
	for _, src := range splitDocuments(text) {
		switch root, fault := parse(src); {
		case fault != nil:
			fault.File = name
			errs = append(errs, *fault)
		case root.kind != null:
			docs = append(docs, &Document{file: name, root: root})
		}
	}
	return docs, errs
}

// Decode fills the struct that into points to, as far as the document is
// right. If the document says that its version is later than latest, Decode
// records only that and returns false, since its other keys may mean anything.
func (d *Document) Decode(into any, latest int) bool {
	if p, ok := d.root.get(versionKey); ok && p.value.kind != null {
		switch version, err := strconv.Atoi(strings.TrimSuffix(p.value.text, ".0")); {
		case err != nil || version < 1:
			d.refuse(p.line, versionKey, fmt.Sprintf("%q is not a format version; write %d or leave it out", p.value.text, latest))
		case version > latest:
			d.refuse(p.line, versionKey, fmt.Sprintf("format version %d needs a newer Trunkline; this one reads version %d", version, latest))
			return false
		}
	}
	d.decode(d.root, reflect.ValueOf(into).Elem(), "", "")
	return !d.refused[""]
}

// List returns each item of the list under a key at the top as a document of
// its own, and whether the key is there.
func (d *Document) List(key string) (items []*Document, found bool) {
	p, found := d.root.get(key)
	if found && p.value.kind != null {
		for _, item := range p.value.asList() {
			items = append(items, &Document{file: d.file, root: item})
		}
	}
	return items, found
}

// Skip makes Decode pass over the value of a key at the top.
func (d *Document) Skip(key string) {
	if i := slices.IndexFunc(d.root.pairs, func(p pair) bool { return strings.EqualFold(p.key, key) }); i >= 0 {
		d.root.pairs[i].value = &node{line: d.root.pairs[i].line}
	}
}

// Errorf records a fault that a later check found in a field. It says nothing
// of a field that Decode refused, whose value is not the one the user wrote.
func (d *Document) Errorf(field, format string, args ...any) {
	if !d.Refused(field) {
		d.errs = append(d.errs, Error{File: d.file, Line: d.line(field), Field: field, Cause: fmt.Sprintf(format, args...)})
	}
}

// Report records faults as Errorf does.
func (d *Document) Report(errs Errors) {
	for _, e := range errs {
		d.Errorf(e.Field, "%s", e.Cause)
	}
}

// Refused reports whether Decode refused the field or one that contains it.
func (d *Document) Refused(field string) bool {
	for !d.refused[field] {
		if field == "" {
			return false
		}
		field = field[:max(strings.LastIndexAny(field, ".["), 0)]
	}
	return true
}

// Errors returns the faults recorded so far.
func (d *Document) Errors() Errors { return d.errs }

// Place returns the file:line of a field.
func (d *Document) Place(field string) string { return fmt.Sprintf("%s:%d", d.file, d.line(field)) }

// line finds a field, or else the nearest one that should contain it.
func (d *Document) line(field string) int {
	n, line := d.root, d.root.line
	for step := range strings.FieldsFuncSeq(field, func(r rune) bool { return r == '.' || r == '[' }) {
		if i, err := strconv.Atoi(strings.TrimSuffix(step, "]")); err == nil && i < len(n.asList()) {
			n = n.asList()[i]
			line = n.line
		} else if p, ok := n.get(step); ok {
			n, line = p.value, p.line
		} else {
			break
		}
	}
	return line
}

func (d *Document) refuse(line int, field, cause string) {
	d.errs = append(d.errs, Error{File: d.file, Line: line, Field: field, Cause: cause})
	d.markRefused(field)
}

func (d *Document) markRefused(field string) {
	if d.refused == nil {
		d.refused = map[string]bool{}
	}
	d.refused[field] = true
}
