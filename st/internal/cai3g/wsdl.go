package cai3g

import (
	"embed"
	"encoding/xml"
	"net/http"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
)

const xmlSchema = "http://www.w3.org/2001/XMLSchema"

//go:embed schemas
var ownFiles embed.FS

// serveDescription serves the WSDL at the endpoint, and its schemas beside it.
func (h *handler) serveDescription(w http.ResponseWriter, r *http.Request) error {
	token := bearerToken(r)
	if _, password, ok := r.BasicAuth(); ok { // all that many SOAP tools can send when they fetch a WSDL
		token = password
	}
	if _, ok := h.authenticate(token); !ok {
		w.Header().Add("WWW-Authenticate", `Basic realm="trunkline"`)
		return faultf(invalidSession, `send a token as "Authorization: Bearer TOKEN", or as the password of basic authentication`)
	}
	name := strings.TrimPrefix(r.URL.Path, directory)
	if r.URL.Path == endpoint {
		name = "cai3g.wsdl"
	}
	root, err := readFile(name)
	if err != nil || r.Method != http.MethodGet && r.Method != http.MethodHead {
		return faultf(noSuchPath, "POST requests to %s, or GET it for the WSDL", endpoint)
	}
	switch name {
	case "cai3g.wsdl":
		setAttr(root.Child("service", "port", "address"), "location", addressOf(r))
	case "pbx.xsd":
		addPartialType(root, "pbx")
	}
	return writeXML(w, http.StatusOK, root)
}

func readFile(name string) (*safexml.Element, error) {
	text, err := ownFiles.ReadFile("schemas/" + name)
	if err != nil {
		if text, err = servicedoc.Schema(name); err != nil {
			return nil, err
		}
	}
	return safexml.Parse(text, safexml.Limits{})
}

func addressOf(r *http.Request) string {
	if r.TLS != nil {
		return "https://" + r.Host + endpoint
	}
	return "http://" + r.Host + endpoint
}

// addPartialType derives what Set takes from a type of the service document, so
// that the two cannot drift apart. Its elements are optional, and may be nil.
func addPartialType(schema *safexml.Element, name string) (exists bool) {
	whole := typeNamed(schema, name)
	if whole == nil || typeNamed(schema, "partial-"+name) != nil {
		return whole != nil
	}
	sequence := safexml.New(xmlSchema, "sequence")
	partial := safexml.New(xmlSchema, "complexType", sequence).AddAttr("", "name", "partial-"+name)
	schema.Add(partial)
	for declared := range whole.Child("sequence").All("element") {
		e := &safexml.Element{Name: declared.Name, Attrs: slices.Clone(declared.Attrs)}
		setAttr(e, "minOccurs", "0")
		if own, named := e.Attr("", "type"); named {
			setAttr(e, "nillable", "true")
			if inner, ours := strings.CutPrefix(own, "st:"); ours && addPartialType(schema, inner) {
				setAttr(e, "type", "st:partial-"+inner)
			}
		}
		sequence.Add(e)
	}
	if name == routeName.Local {
		partial.Add(safexml.New(xmlSchema, "attribute").AddAttr("", "name", "remove").AddAttr("", "type", "xs:boolean"))
	}
	return true
}

func typeNamed(schema *safexml.Element, name string) *safexml.Element {
	for e := range schema.All("complexType") {
		if own, _ := e.Attr("", "name"); own == name {
			return e
		}
	}
	return nil
}

func setAttr(e *safexml.Element, name, value string) {
	e.Attrs = slices.DeleteFunc(e.Attrs, func(a xml.Attr) bool { return a.Name == xml.Name{Local: name} })
	e.AddAttr("", name, value)
}
