package cai3g

import (
	"encoding/xml"
	"slices"
	"strings"
	"sync"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
)

var routeName = xml.Name{Space: servicedoc.Namespace, Local: "route"}

// merge changes a part of a service document as a Set says. It passes on
// whatever it does not know, for the reader of the document to refuse.
func merge(into, patch *safexml.Element) error {
	into.Text, into.Line, into.Attrs = patch.Text, patch.Line, slices.Clone(patch.Attrs)
	given := map[xml.Name]int{}
	for _, e := range patch.Children {
		given[e.Name]++
	}
	stored := map[xml.Name]*safexml.Element{}
	into.Children = slices.DeleteFunc(into.Children, func(e *safexml.Element) bool {
		stored[e.Name] = e
		return given[e.Name] > 0 && e.Name != routeName
	})
	routes := 0
	for _, e := range patch.Children {
		var err error
		switch old := stored[e.Name]; {
		case e.Name == routeName && patch.Name.Local == "pbx":
			if routes++; routes > 2*pbx.MaxRoutes { // enough to replace them all
				return faultf(invalidParameter, "a PBX may have at most %d routes", pbx.MaxRoutes)
			}
			err = mergeRoute(into, e)
		case isSet(e, instance, "nil"):
		case patch.Name.Local == "simservs": // a service is replaced whole, with its rules
			into.Add(e)
		case old != nil && len(old.Children) > 0 && given[e.Name] == 1:
			err = merge(old, e)
			into.Add(old)
		default:
			fresh := &safexml.Element{Name: e.Name}
			err = merge(fresh, e)
			into.Add(fresh)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var pbxSchema = sync.OnceValues(func() (*safexml.Element, error) { return readFile("pbx.xsd") })

// checkNils refuses a nil element that the schema does not have. The reader
// would never see it, and a slip in its name would leave the setting in force.
func checkNils(patch, schema *safexml.Element, typeName string) error {
	types := map[xml.Name]string{}
	for declared := range typeNamed(schema, typeName).Child("sequence").All("element") {
		name, _ := declared.Attr("", "name")
		types[xml.Name{Space: servicedoc.Namespace, Local: name}], _ = declared.Attr("", "type")
	}
	for _, e := range patch.Children {
		if isSet(e, instance, "nil") && types[e.Name] == "" {
			return faultf(invalidParameter, "line %d: <%.64s> is unknown here, or cannot be nil", e.Line, e.Name.Local)
		}
		if len(e.Children) == 0 {
			continue
		}
		if err := checkNils(e, schema, strings.TrimPrefix(types[e.Name], "st:")); err != nil {
			return err
		}
	}
	return nil
}

// mergeRoute adds, changes or removes the route that has the id of patch.
func mergeRoute(into, patch *safexml.Element) error {
	id := patch.Child("id").Value()
	routes := slices.Collect(into.All(routeName.Local))
	i := slices.IndexFunc(routes, func(e *safexml.Element) bool { return e.Child("id").Value() == id })
	switch remove := isSet(patch, "", "remove"); {
	case id == "":
		return faultf(invalidParameter, "line %d: a <route> needs its <id>", patch.Line)
	case remove && i < 0:
		return faultf(noSuchObject, "there is no route %q", id)
	case remove:
		into.Children = slices.DeleteFunc(into.Children, func(e *safexml.Element) bool { return e == routes[i] })
		return nil
	case i < 0:
		i, routes = len(routes), append(routes, &safexml.Element{Name: routeName})
		into.Add(routes[i])
	}
	err := merge(routes[i], patch)
	routes[i].Attrs = slices.DeleteFunc(routes[i].Attrs, func(a xml.Attr) bool { return a.Name == xml.Name{Local: "remove"} })
	return err
}
