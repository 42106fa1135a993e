package yamlfile

import (
	"fmt"
	"iter"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
)

// EncodeJSON writes a struct of sections, lists, strings, bools and ints on one
// line, with the keys that Decode reads and without zero values.
func EncodeJSON[T any](from *T) []byte { return appendJSON(nil, reflect.ValueOf(from).Elem()) }

// EncodeYAML is [EncodeJSON] in YAML's block style.
func EncodeYAML[T any](from *T) []byte {
	if text := appendYAML(nil, reflect.ValueOf(from).Elem(), "", ""); text != nil {
		return text
	}
	return []byte("{}\n")
}

// Values yields the path and text of every value that EncodeJSON writes. The
// items of a list of scalars all have the path of the list.
func Values[T any](from *T) iter.Seq2[string, string] {
	return func(yield func(path, text string) bool) { eachValue(reflect.ValueOf(from).Elem(), "", yield) }
}

func eachValue(v reflect.Value, path string, yield func(path, text string) bool) bool {
	switch v.Kind() {
	case reflect.Struct:
		for key, value := range written(v) {
			if !eachValue(value, join(path, key), yield) {
				return false
			}
		}
	case reflect.Slice:
		for i := range v.Len() {
			itemPath := path
			if v.Index(i).Kind() == reflect.Struct {
				itemPath = Item(path, i)
			}
			if !eachValue(v.Index(i), itemPath, yield) {
				return false
			}
		}
	case reflect.String:
		return yield(path, v.String())
	default:
		return yield(path, string(appendJSON(nil, v)))
	}
	return true
}

// written yields the keys of a section that have something to say.
func written(section reflect.Value) iter.Seq2[string, reflect.Value] {
	return func(yield func(string, reflect.Value) bool) {
		for _, f := range fieldsOf(section.Type()) {
			if value := section.FieldByIndex(f.index); !isEmpty(value) && !yield(f.key, typed(value, f.tag)) {
				return
			}
		}
	}
}

// holdsTag marks a string that holds an "integer" or a "boolean", and is a
// string only so that 0 or false can be told from a key that is absent.
const holdsTag = "holds"

// typed returns what such a string holds. Text that is wrong stays, for its reader to refuse.
func typed(v reflect.Value, tag reflect.StructTag) reflect.Value {
	switch tag.Get(holdsTag) {
	case "integer":
		if n, err := ParseInt(v.String()); err == nil {
			return reflect.ValueOf(n)
		}
	case "boolean":
		if truth, err := ParseBool(v.String()); err == nil {
			return reflect.ValueOf(truth)
		}
	}
	return v
}

func isEmpty(v reflect.Value) bool {
	switch {
	case v.IsZero():
		return true
	case v.Kind() == reflect.Struct: // it may hold lists that are empty but not nil
		for range written(v) {
			return false
		}
		return true
	}
	return v.Kind() == reflect.Slice && v.Len() == 0
}

func appendJSON(dst []byte, v reflect.Value) []byte {
	switch v.Kind() {
	case reflect.Struct:
		dst = append(dst, '{')
		for key, value := range written(v) {
			if dst[len(dst)-1] != '{' {
				dst = append(dst, ',')
			}
			dst = appendJSON(append(appendQuoted(dst, key), ':'), value)
		}
		return append(dst, '}')
	case reflect.Slice:
		dst = append(dst, '[')
		for i := range v.Len() {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = appendJSON(dst, v.Index(i))
		}
		return append(dst, ']')
	case reflect.String:
		return appendQuoted(dst, v.String())
	case reflect.Bool:
		return strconv.AppendBool(dst, v.Bool())
	case reflect.Int:
		return strconv.AppendInt(dst, v.Int(), 10)
	}
	panic("yamlfile: cannot encode " + v.Type().String())
}

// appendQuoted writes a string that JSON and YAML read alike. It escapes all
// that CleanText would change.
func appendQuoted(dst []byte, text string) []byte {
	dst = append(dst, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case ' ' <= r && r <= '~':
			dst = append(dst, byte(r))
		case unicode.IsPrint(r):
			dst = append(dst, string(r)...)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				dst = fmt.Appendf(dst, `\u%04x`, unit)
			}
		}
	}
	return append(dst, '"')
}

// appendYAML writes a section whose first line starts with lead, and the others with indent.
func appendYAML(dst []byte, section reflect.Value, lead, indent string) []byte {
	for key, value := range written(section) {
		dst, lead = append(dst, lead+key+":"...), indent
		switch value.Kind() {
		case reflect.Struct:
			dst = appendYAML(append(dst, '\n'), value, indent+"  ", indent+"  ")
		case reflect.Slice:
			dst = appendYAMLList(append(dst, '\n'), value, indent+"  ")
		default:
			dst = appendYAMLLine(append(dst, ' '), value)
		}
	}
	return dst
}

func appendYAMLList(dst []byte, list reflect.Value, indent string) []byte {
	for i := range list.Len() {
		if item := list.Index(i); item.Kind() == reflect.Struct && !isEmpty(item) {
			dst = appendYAML(dst, item, indent+"- ", indent+"  ")
		} else {
			dst = appendYAMLLine(append(dst, indent+"- "...), item)
		}
	}
	return dst
}

var plainText = regexp.MustCompile(`^[A-Za-z]([A-Za-z0-9_.@:;=+/-]*[A-Za-z0-9])?$`)

// appendYAMLLine leaves out the quotes where every reader of YAML sees a string without them.
func appendYAMLLine(dst []byte, v reflect.Value) []byte {
	if v.Kind() == reflect.String && plainText.MatchString(v.String()) && !isKeyword(v.String()) {
		return append(append(dst, v.String()...), '\n')
	}
	return append(appendJSON(dst, v), '\n')
}

func isKeyword(text string) bool {
	switch strings.ToLower(text) {
	case "null", "true", "false", "yes", "no", "on", "off", "y", "n":
		return true
	}
	return false
}
