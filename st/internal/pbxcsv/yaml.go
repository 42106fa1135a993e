package pbxcsv

import (
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// yamlKeys returns the keys that lead to the field in a document of its own.
func (f *field) yamlKeys() []string {
	keys := strings.Split(f.key, ".")
	if f.ofRoute {
		return keys[1:]
	}
	return keys
}

// decodeYAML reads a cell with the decoder of the files, by indenting it under its keys.
func (f *field) decodeYAML(cell string) (reflect.Value, yamlfile.Errors) {
	if strings.ContainsRune(cell, unicode.ReplacementChar) {
		return reflect.Value{}, yamlfile.Errors{{Cause: errNotUTF8.Error()}}
	}
	var text, indent string
	for _, key := range f.yamlKeys() {
		text += indent + key + ":\n"
		indent += " "
	}
	text += indent + strings.ReplaceAll(cell, "\n", "\n"+indent)
	docs, errs := yamlfile.Parse("", []byte(text))
	if len(docs) == 0 {
		return reflect.Value{}, errs
	}
	into := reflect.ValueOf(new(pbx.Document))
	if f.ofRoute {
		into = reflect.ValueOf(new(pbx.RouteDocument))
	}
	docs[0].Decode(into.Interface(), pbx.FormatVersion)
	return f.in(into.Elem()), docs[0].Errors()
}

// explain words a fault of decodeYAML without its line, which is not one of the file.
func (f *field) explain(err yamlfile.Error) string {
	if err.Field == "" || err.Field == f.key {
		return err.Cause
	}
	return err.Field + ": " + err.Cause
}

var plainWord = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]*$`)

// flow returns a part of a document as YAML on one line, without its zero
// values. Whatever would not print is escaped.
func flow(v reflect.Value) string {
	var parts []string
	switch v.Kind() {
	case reflect.Struct:
		for _, member := range reflect.VisibleFields(v.Type()) {
			if key, value := keyOf(member), v.FieldByIndex(member.Index); key != "" && !isEmpty(value) {
				parts = append(parts, key+": "+flow(value))
			}
		}
		return "{" + strings.Join(parts, ", ") + "}"
	case reflect.Slice:
		for i := range v.Len() {
			parts = append(parts, flow(v.Index(i)))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case reflect.String:
		if text := v.String(); !plainWord.MatchString(text) || strings.EqualFold(text, "null") {
			return strconv.Quote(text)
		}
	}
	return fmt.Sprint(v)
}

func isEmpty(v reflect.Value) bool { return v.IsZero() || v.Kind() == reflect.Slice && v.Len() == 0 }
