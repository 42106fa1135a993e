package yamlfile

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode"
)

// versionKey may stand at the top of any document.
const versionKey = "version"

// Collector is a type that is written as a list of scalars but is no slice of
// them, such as a set. It starts from its zero value.
type Collector interface {
	// Collect adds one item of the list.
	Collect(text string) error
}

func (d *Document) decode(n *node, into reflect.Value, path string, tag reflect.StructTag) {
	collector, isCollector := into.Addr().Interface().(Collector)
	_, isText := into.Addr().Interface().(encoding.TextUnmarshaler)
	switch {
	case isSection(into.Type()):
		d.decodeSection(n, into, path)
	case n.kind == null:
	case isCollector:
		into.SetZero()
		for i, item := range n.asList() {
			d.decodeScalar(item, Item(path, i), collector.Collect)
		}
	case into.Kind() == reflect.Slice && !isText:
		d.decodeList(n.asList(), into, path, tag)
	case isNamedSections(into.Type()):
		d.decodeNamed(n, into, path)
	default:
		d.decodeScalar(n, path, func(text string) error { return setScalar(into, text, tag) })
	}
}

func (d *Document) decodeList(items []*node, into reflect.Value, path string, tag reflect.StructTag) {
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for i, item := range items {
		if item.kind == null {
			d.refuse(item.line, Item(path, i), "the item is empty")
			continue
		}
		d.decode(item, into.Index(i), Item(path, i), tag)
	}
}

func (d *Document) decodeNamed(n *node, into reflect.Value, path string) {
	if n.kind != mapping {
		d.refuse(n.line, path, `expected names, each with its keys, as in "name: {...}"`)
		return
	}
	into.Set(reflect.MakeMap(into.Type()))
	firstLine := map[string]int{}
	for _, p := range n.pairs {
		if first, repeated := firstLine[strings.ToLower(p.key)]; repeated {
			d.errs = append(d.errs, Error{File: d.file, Line: p.line, Field: join(path, p.key), Cause: fmt.Sprintf("duplicate name; it is already used on line %d", first)})
			continue
		}
		firstLine[strings.ToLower(p.key)] = p.line
		section := reflect.New(into.Type().Elem()).Elem()
		d.decodeSection(p.value, section, join(path, p.key))
		into.SetMapIndex(reflect.ValueOf(p.key), section)
	}
}

func (d *Document) decodeScalar(n *node, path string, set func(text string) error) {
	var err error
	switch {
	case n.kind == null:
		err = errors.New("the item is empty")
	case n.kind == list:
		err = errors.New(`expected one value, found a list; a value that starts with "[" needs quotes`)
	case n.kind == mapping:
		err = errors.New(`expected one value, found "key: value"; a value that holds ": " needs quotes`)
	case strings.ContainsRune(n.text, unicode.ReplacementChar):
		err = errors.New("the value holds bytes that are not UTF-8; save the file as UTF-8")
	case strings.ContainsFunc(n.text, IsControl):
		err = fmt.Errorf("%q holds a line break or another control character", n.text)
	case strings.IndexAny(n.text, "“”‘’„") == 0:
		err = fmt.Errorf(`%s is in typographic quotes; use plain ones (")`, n.text)
	default:
		err = set(n.text)
	}
	if err != nil {
		d.refuse(n.line, path, err.Error())
	}
}

func (d *Document) decodeSection(n *node, into reflect.Value, path string) {
	fields := fieldsOf(into.Type())
	if n.kind == scalar || n.kind == list {
		d.refuse(n.line, path, notASection(n, path, fields))
		return
	}
	firstLine := map[string]int{}
	for _, p := range n.pairs {
		key := strings.ToLower(p.key)
		i := slices.IndexFunc(fields, func(f structField) bool { return f.key == key })
		switch first, repeated := firstLine[key]; {
		case repeated:
			d.errs = append(d.errs, Error{File: d.file, Line: p.line, Field: join(path, key), Cause: fmt.Sprintf("duplicate key; it is already set on line %d", first)})
		case i >= 0:
			firstLine[key] = p.line
			d.decode(p.value, into.FieldByIndex(fields[i].index), join(path, key), fields[i].tag)
		case path == "" && key == versionKey:
			firstLine[key] = p.line
		default:
			d.unknownKey(n, p, into.Type(), path)
		}
	}
	for _, f := range fields {
		if !f.required && !f.holdsRequired {
			continue
		}
		p, written := n.get(f.key)
		empty := !written || p.value.kind == null || p.value.kind != mapping && p.value.text == "" && len(p.value.items) == 0
		switch {
		case f.required && empty:
			d.Errorf(join(path, f.key), "is required")
			d.markRefused(join(path, f.key))
		case !written && f.holdsRequired:
			d.decodeSection(&node{}, into.FieldByIndex(f.index), join(path, f.key))
		}
	}
}

func notASection(n *node, path string, fields []structField) string {
	cause := fmt.Sprintf(`expected keys such as "%s: ...", found `, fields[0].key)
	switch {
	case n.kind == scalar:
		return cause + fmt.Sprintf("%q", n.text)
	case path == "":
		return cause + `a list; documents are separated by "---" lines`
	}
	return cause + "a list"
}

func (d *Document) unknownKey(section *node, p pair, t reflect.Type, path string) {
	var keys []string
	for _, f := range fieldsOf(t) {
		keys = append(keys, f.key)
	}
	if path == "" {
		keys = append(keys, versionKey)
	}
	best, slip := nearest(p.key, keys)
	if _, written := section.get(best); slip && !written {
		d.markRefused(join(path, best)) // so that one slip is not also a missing key
	}
	if !slip { // perhaps a good key that lost its indentation
		below := appendKeys(nil, t, "")
		if i := slices.IndexFunc(below, func(key string) bool { return strings.HasSuffix(key, "."+strings.ToLower(p.key)) }); i >= 0 {
			best = below[i]
		}
	}
	cause := fmt.Sprintf("unknown key %q; the nearest valid key is %q", p.key, best)
	d.errs = append(d.errs, Error{File: d.file, Line: p.line, Field: path, Cause: cause, UnknownKey: p.key})
}
