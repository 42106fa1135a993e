package servicedoc

import (
	"iter"
	"reflect"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// inSimservs are the fields that have no element of our own, by type and key.
var inSimservs = map[string]bool{
	"pbx.Document presentation": true,
	"barring.Document incoming": true,
	"barring.Document outgoing": true,
	"diversion.Document rules":  true,
}

// field is a field of a document. Its element is named as its key, with hyphens;
// a list is that element repeated, in the singular.
type field struct {
	reflect.Value
	key, element string
}

// fieldsOf takes the fields of an embedded struct for the struct's own, as yamlfile does.
func fieldsOf(v reflect.Value) iter.Seq[field] {
	return func(yield func(field) bool) {
		for _, f := range reflect.VisibleFields(v.Type()) {
			key, _, _ := strings.Cut(f.Tag.Get("yaml"), ",")
			if key == "" || inSimservs[v.Type().String()+" "+key] {
				continue
			}
			element := strings.ReplaceAll(key, "_", "-")
			if f.Type.Kind() == reflect.Slice {
				element = singular(element)
			}
			if !yield(field{v.FieldByIndex(f.Index), key, element}) {
				return
			}
		}
	}
}

func singular(name string) string {
	if stem, ok := strings.CutSuffix(name, "ies"); ok {
		return stem + "y"
	}
	if name == "hours" { // one item is a stretch of several
		return name
	}
	return strings.TrimSuffix(name, "s")
}

// fields adds an element, in the namespace of parent, for each field that does not have its default.
func (w *writer) fields(parent *safexml.Element, v reflect.Value, path string) {
	for f := range fieldsOf(v) {
		path := strings.TrimPrefix(path+"."+f.key, ".")
		switch {
		case f.IsZero():
		case f.Kind() == reflect.Slice:
			for i := range f.Len() {
				parent.Add(w.value(parent.Name.Space, f.element, f.Index(i), yamlfile.Item(path, i)))
			}
		default:
			if e := w.value(parent.Name.Space, f.element, f.Value, path); e.Text != "" || len(e.Children) > 0 {
				parent.Add(e)
			}
		}
	}
}

func (w *writer) value(namespace, name string, v reflect.Value, path string) *safexml.Element {
	e := safexml.New(namespace, name)
	switch v.Kind() {
	case reflect.Struct:
		w.fields(e, v, path)
	case reflect.String:
		e.Text = w.text(path, v.String())
	case reflect.Bool:
		e.Text = strconv.FormatBool(v.Bool())
	case reflect.Int:
		e.Text = strconv.FormatInt(v.Int(), 10)
	default:
		w.errs.Addf(path, "a %v has no form in XML", v.Type())
	}
	return e
}

// fields takes the elements of a struct's fields out of from.
func (r *reader) fields(from *content, namespace string, into reflect.Value) {
	for f := range fieldsOf(into) {
		if f.Kind() != reflect.Slice {
			if e := from.one(namespace, f.element); e != nil {
				r.value(e, f.Value)
			}
		} else if items := from.all(namespace, f.element); len(items) > 0 {
			f.Set(reflect.MakeSlice(f.Type(), len(items), len(items)))
			for i, e := range items {
				r.value(e, f.Index(i))
			}
		}
	}
}

func (r *reader) value(e *safexml.Element, into reflect.Value) {
	switch into.Kind() {
	case reflect.Struct:
		content := r.open(e)
		r.fields(content, e.Name.Space, into)
		content.close()
	case reflect.String:
		into.SetString(r.text(e))
	case reflect.Bool:
		into.SetBool(r.boolean(e, r.text(e)))
	case reflect.Int:
		n, err := strconv.Atoi(trim(r.text(e)))
		if err != nil {
			r.failf(e, "%q is not a whole number", e.Text)
		}
		into.SetInt(int64(n))
	default:
		r.failf(e, "a %v has no form in XML", into.Type())
	}
}
