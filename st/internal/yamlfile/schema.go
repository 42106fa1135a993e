package yamlfile

import (
	"reflect"
	"slices"
	"strings"
	"sync"
)

// structField is a field that has a yaml tag.
type structField struct {
	key      string
	index    []int
	required bool
	tag      reflect.StructTag

	holdsRequired bool // it is a section with a required key, at any depth
}

var fieldCache sync.Map // reflect.Type to []structField

func fieldsOf(t reflect.Type) []structField {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.([]structField)
	}
	var fields []structField
	for _, field := range reflect.VisibleFields(t) { // those of an embedded struct too
		if tag, ok := field.Tag.Lookup("yaml"); ok {
			key, option, _ := strings.Cut(tag, ",")
			fields = append(fields, structField{key: key, index: field.Index, required: option == "required", tag: field.Tag,
				holdsRequired: holdsRequired(field.Type)})
		}
	}
	fieldCache.Store(t, fields)
	return fields
}

func holdsRequired(t reflect.Type) bool {
	return isSection(t) && slices.ContainsFunc(fieldsOf(t), func(f structField) bool { return f.required || f.holdsRequired })
}

// Keys returns the path of every key that takes a value in documents decoded
// into a T, such as sip.tls.key and routes[].id.
func Keys[T any]() []string {
	return appendKeys([]string{versionKey}, reflect.TypeFor[T](), "")
}

func appendKeys(keys []string, t reflect.Type, path string) []string {
	if t.Kind() == reflect.Slice && isSection(t.Elem()) {
		t, path = t.Elem(), path+"[]"
	}
	if isNamedSections(t) {
		t, path = t.Elem(), path+".NAME"
	}
	if !isSection(t) {
		return append(keys, path)
	}
	for _, f := range fieldsOf(t) {
		keys = appendKeys(keys, t.FieldByIndex(f.index).Type, join(path, f.key))
	}
	return keys
}

// isSection reports whether t is written as keys and values.
func isSection(t reflect.Type) bool { return t.Kind() == reflect.Struct && len(fieldsOf(t)) > 0 }

// isNamedSections reports whether t is written as sections under names of the user's choosing.
func isNamedSections(t reflect.Type) bool { return t.Kind() == reflect.Map && isSection(t.Elem()) }

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}

// Changed returns the keys whose values differ between two decoded structs.
func Changed[T any](a, b *T) []string {
	return appendChanged(nil, reflect.ValueOf(a).Elem(), reflect.ValueOf(b).Elem(), "")
}

func appendChanged(keys []string, a, b reflect.Value, path string) []string {
	switch {
	case isSection(a.Type()):
		for _, f := range fieldsOf(a.Type()) {
			keys = appendChanged(keys, a.FieldByIndex(f.index), b.FieldByIndex(f.index), join(path, f.key))
		}
	case a.Kind() == reflect.Slice && a.Len() == 0 && b.Len() == 0:
	case !reflect.DeepEqual(a.Interface(), b.Interface()):
		keys = append(keys, path)
	}
	return keys
}
