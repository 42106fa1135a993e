package pbxcsv

import (
	"reflect"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// firstRouteID names the route of a new PBX whose rows name none.
const firstRouteID = "main"

// Entry is the rows of one PBX.
type Entry struct {
	ID string

	sheet   *Sheet
	rows    []row
	origins []origin
	refused []string // the fields that a refused cell was to set
}

// origin is the cell that set a field.
type origin struct {
	path string
	position
}

// Over returns base with what the sheet's columns say, and records the faults
// of the cells. A field with no column stays as it is; an empty cell clears its field.
func (e *Entry) Over(base pbx.Document) pbx.Document {
	for column, f := range e.sheet.columns {
		if f != nil && !f.ofRoute {
			e.set(f.in(reflect.ValueOf(&base).Elem()), f.key, e.rows, column)
		}
	}
	e.setRoutes(&base)
	return base
}

// setRoutes adds or changes the routes that the rows name, and leaves the others.
func (e *Entry) setRoutes(doc *pbx.Document) {
	rowsOfRoute := map[int][]row{}
	doc.Routes = slices.Clone(doc.Routes)
	for _, r := range e.rows {
		if i, ok := e.routeOf(r, doc); ok {
			rowsOfRoute[i] = append(rowsOfRoute[i], r)
		}
	}
	for i, rows := range rowsOfRoute {
		path := yamlfile.Item(routesKey, i)
		e.origins = append(e.origins, origin{path, position{rows[0].number, e.sheet.columnOf(routeIDKey)}})
		for column, f := range e.sheet.columns {
			if f != nil && f.ofRoute && f.key != routeIDKey {
				fieldPath := path + strings.TrimPrefix(f.key, "route")
				e.origins = append(e.origins, origin{fieldPath, position{rows[0].number, column}})
				e.set(f.in(reflect.ValueOf(&doc.Routes[i]).Elem()), fieldPath, rows, column)
			}
		}
	}
}

// routeOf returns the route that a row is about, which it adds to doc if it is new.
func (e *Entry) routeOf(r row, doc *pbx.Document) (i int, ok bool) {
	filled := -1
	for column, f := range e.sheet.columns {
		if f != nil && f.ofRoute && r.cell(column) != "" {
			filled = column
		}
	}
	if filled < 0 {
		return 0, false
	}
	idColumn := e.sheet.columnOf(routeIDKey)
	id, err := plain.parse(unmark(r.cell(idColumn)))
	switch {
	case err != nil:
		e.refuse(position{r.number, idColumn}, routesKey, "%v", err)
		return 0, false
	case id == "" && (len(doc.Routes) > 1 || len(e.rows) > 1 && idColumn >= 0):
		e.refuse(position{r.number, filled}, routesKey, "which route this is about is unclear; name it in a column route")
		return 0, false
	case id == "" && len(doc.Routes) == 1:
		return 0, true
	case id == "":
		id = firstRouteID
	}
	if i = slices.IndexFunc(doc.Routes, func(route pbx.RouteDocument) bool { return route.ID == id }); i >= 0 {
		return i, true
	}
	if len(doc.Routes) >= pbx.MaxRoutes {
		e.refuse(position{r.number, idColumn}, routesKey, "a PBX may have at most %d routes", pbx.MaxRoutes)
		return 0, false
	}
	doc.Routes = append(doc.Routes, pbx.RouteDocument{ID: id})
	return len(doc.Routes) - 1, true
}

// set gives a field the value of a column. A list gathers the items of all rows;
// other cells, and the hops of a route, are repeated unchanged or left empty.
func (e *Entry) set(into reflect.Value, path string, rows []row, column int) {
	into.SetZero()
	f := e.sheet.columns[column]
	gathers := f.isList && !f.ofRoute
	seen := map[string]bool{}
	var first int // the row that set it
	for _, r := range rows {
		cell, at := r.cell(column), position{r.number, column}
		if cell == "" || seen[cell] {
			continue
		}
		seen[cell] = true
		value, ok := e.read(cell, into.Type(), path, at)
		switch {
		case !ok:
		case gathers:
			for i := range value.Len() {
				e.origins = append(e.origins, origin{yamlfile.Item(path, into.Len()+i), at})
			}
			into.Set(reflect.AppendSlice(into, value))
		case first == 0:
			into.Set(value)
			first, e.origins = r.number, append(e.origins, origin{path, at})
		case !reflect.DeepEqual(value.Interface(), into.Interface()) && f.ofRoute:
			e.refuse(at, path, "%q differs from row %d of the same route; give each route a name in a column route, and put the hops of one in one cell", cell, first)
		case !reflect.DeepEqual(value.Interface(), into.Interface()):
			e.refuse(at, path, "%q differs from row %d of the same PBX", cell, first)
		}
	}
}

// read returns the value of a cell, or of a list the items that are right.
func (e *Entry) read(cell string, t reflect.Type, path string, at position) (reflect.Value, bool) {
	f := e.sheet.columns[at.column]
	text, marked := unmark(cell)
	if f.form == nested || f.isList && isYAMLList(text) {
		value, errs := f.decodeYAML(text)
		for _, err := range errs {
			e.refuse(at, path, "%s", f.explain(err))
		}
		return value, len(errs) == 0
	}
	value := reflect.New(t).Elem()
	if !f.isList {
		err := setScalar(value, f.form, text, marked)
		if err != nil {
			e.refuse(at, path, "%v", err)
		}
		return value, err == nil
	}
	for _, item := range f.form.split(text) {
		if item, err := f.form.parse(item, marked); err != nil {
			e.refuse(at, path, "%v", err)
		} else {
			value = reflect.Append(value, reflect.ValueOf(item))
		}
	}
	return value, true
}

func setScalar(into reflect.Value, f form, text string, marked bool) error {
	if text == "" {
		return nil
	}
	text, err := f.parse(text, marked && into.Kind() == reflect.String)
	switch {
	case err != nil:
	case into.Kind() == reflect.Bool:
		into.SetBool(text == "true")
	case into.Kind() == reflect.Int:
		var n int
		n, err = parseCount(text)
		into.SetInt(int64(n))
	default:
		into.SetString(text)
	}
	return err
}

func (e *Entry) refuse(at position, path, format string, args ...any) {
	e.sheet.failf(at, format, args...)
	e.refused = append(e.refused, path)
}

// Report records the faults that a later check found in the document from
// [Entry.Over], but not those that only follow from a refused cell.
func (e *Entry) Report(errs yamlfile.Errors) {
	if len(errs) == 0 {
		return
	}
	origins, refused := e.originsByPath(), map[string]bool{}
	for _, path := range e.refused {
		refused[path] = true
	}
	for _, err := range errs {
		at, known := e.locate(err.Field, origins, refused)
		if !known {
			continue
		}
		f := fault{position: at, field: err.Field, cause: err.Cause}
		if at.column < 0 && err.Cause == "is required" {
			f.cause += ", and no column gives it"
		} else if at.column >= 0 && e.sheet.columns[at.column].form != nested && e.sheet.columns[at.column].key != routeIDKey {
			f.field = "" // the column says it
		}
		e.sheet.faults = append(e.sheet.faults, f)
	}
}

// Place returns the file, row and column of a field.
func (e *Entry) Place(field string) string {
	at, _ := e.locate(field, e.originsByPath(), nil)
	return e.sheet.describe(at)
}

func (e *Entry) originsByPath() map[string]position {
	origins := make(map[string]position, len(e.origins))
	for _, o := range e.origins {
		origins[o.path] = o.position
	}
	return origins
}

// locate finds the cell that set a field or what contains it, or else the one that should have.
func (e *Entry) locate(field string, origins map[string]position, refused map[string]bool) (at position, known bool) {
	for path := field; path != ""; path = path[:max(strings.LastIndexAny(path, ".["), 0)] {
		if refused[path] {
			return position{}, false
		}
		if at, ok := origins[path]; ok {
			return at, true
		}
	}
	column := e.sheet.columnOf(field)
	if column < 0 && field == routesKey {
		column = e.sheet.columnOf(viaKey)
	}
	return position{e.rows[0].number, column}, true
}
