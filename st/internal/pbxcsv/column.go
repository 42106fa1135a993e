// Package pbxcsv reads PBXs from CSV as spreadsheets save it, and writes CSV
// that a spreadsheet can open and save without harm.
//
// A column is a key of [pbx.Document], such as admission.total. The columns
// follow from the document's tags, so a new field needs nothing here. Reading
// checks the form of each cell; the values are for [pbx.Compile] to check.
package pbxcsv

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// form is how the cells of a column are written.
type form uint8

const (
	plain   form = iota
	truth        // true or false
	count        // a whole number
	dialled      // a number that may be local, or a URI
	global       // an international number or series
	line         // text that may hold any separator
	nested       // YAML
)

// field is a key of a document, or of one of its routes.
type field struct {
	key     string
	index   []int
	form    form
	isList  bool
	section bool // it only groups other fields
	ofRoute bool
}

const (
	idKey      = "id"
	routesKey  = "routes"
	routeIDKey = "route.id"
	viaKey     = "route.via"
	// versionKey heads the one column that is no field. It holds [pbx.FormatVersion].
	versionKey = "version"
)

var (
	documentFields = fieldsOf(reflect.TypeFor[pbx.Document](), field{})
	routeFields    = fieldsOf(reflect.TypeFor[pbx.RouteDocument](), field{key: "route", ofRoute: true})
	allFields      = slices.Concat(documentFields, routeFields)
	// leaves hold everything in a document, once.
	leaves = slices.DeleteFunc(slices.Clone(documentFields), func(f *field) bool { return f.section })
)

func fieldsOf(t reflect.Type, parent field) (fields []*field) {
	for _, member := range reflect.VisibleFields(t) {
		key := keyOf(member)
		if key == "" {
			continue
		}
		f := &field{
			key:   strings.TrimPrefix(parent.key+"."+key, "."),
			index: slices.Concat(parent.index, member.Index), ofRoute: parent.ofRoute,
			isList: member.Type.Kind() == reflect.Slice, section: member.Type.Kind() == reflect.Struct,
		}
		f.form = formOf(f.key, member.Type)
		if fields = append(fields, f); f.section {
			fields = append(fields, fieldsOf(member.Type, *f)...)
		}
	}
	return fields
}

func keyOf(member reflect.StructField) string {
	key, _, _ := strings.Cut(member.Tag.Get("yaml"), ",")
	return key
}

// formOf goes by the key where a document keeps a count or a truth as text, to tell it from an absent one.
func formOf(key string, t reflect.Type) form {
	last := key[strings.LastIndexByte(key, '.')+1:]
	switch {
	case t.Kind() == reflect.Bool:
		return truth
	case t.Kind() == reflect.Int:
		return count
	case t != reflect.TypeFor[string]() && t != reflect.TypeFor[[]string]():
		return nested
	case strings.HasPrefix(last, "reveal_"):
		return truth
	case strings.HasPrefix(key, "admission."):
		return count
	case key == "main_number", key == "numbers":
		return global
	case last == "target", last == "numbers", last == "except":
		return dialled
	case last == "add":
		return line
	}
	return plain
}

func (f *field) in(document reflect.Value) reflect.Value { return document.FieldByIndex(f.index) }

// contains reports whether path is the field or a part of it.
func (f *field) contains(path string) bool {
	rest, ok := strings.CutPrefix(path, f.key)
	return ok && (rest == "" || rest[0] == '.' || rest[0] == '[')
}

// byHeading finds a field by its folded key, or by another name that people give it.
var byHeading = func() map[string]*field {
	fields := map[string]*field{}
	for _, f := range allFields {
		if fields[fold(f.key)] = f; f.ofRoute {
			fields["routes"+strings.TrimPrefix(fold(f.key), "route")] = f
		}
	}
	for other, key := range map[string]string{
		"pbx": idKey, "pbxid": idKey, "number": "numbers", "source": "sources",
		"series": "numbers", "numberseries": "numbers", "numberrange": "numbers", "numberranges": "numbers",
		"mainidentity": "identity", "maxcalls": "admission.total",
		"route": routeIDKey, "via": viaKey, "standby": "route.standby",
	} {
		fields[other] = fields[fold(key)]
	}
	return fields
}()

// fold drops what does not matter in a heading: letter case, spacing and punctuation.
func fold(heading string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

func unknownColumn(heading string) error {
	keys := []string{"via"}
	for _, f := range allFields {
		keys = append(keys, f.key)
	}
	spelt := strings.Join(strings.Fields(heading), "_")
	return fmt.Errorf("unknown column %q; the nearest is %q, and a heading that starts with # is skipped", heading, yamlfile.Nearest(spelt, keys))
}

// letters names column i as a spreadsheet does.
func letters(i int) string {
	name := string(rune('A' + i%26))
	if i < 26 {
		return name
	}
	return letters(i/26-1) + name
}
