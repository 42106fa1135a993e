// Package servicedoc is the XML form of a PBX: the service document that an HSS
// keeps under its main identity, and the referral document that points there
// from its other identities. docs/schemas/README.md describes both.
//
// Diversion and barring rules and the identity services are written as simservs
// (TS 24.623, RFC 4745). All else is in our own namespace and follows from the
// yaml tags of [pbx.Document], so a new field needs only its line in pbx.xsd.
//
// Reading checks the form and refuses what it does not know; the values are for
// [pbx.Compile] to check. A document that is written and read is the same, but
// that the keywords that simservs spells its own way come back in their plain
// form: "Yes" as "true", "BUSY" as "busy".
package servicedoc

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
)

// Namespace is that of the elements pbx and referral.
const Namespace = "https://github.com/trunkline-sip/trunkline/ns/pbx"

const (
	simservs = "http://uri.etsi.org/ngn/params/xml/simservs/xcap"
	policy   = "urn:ietf:params:xml:ns:common-policy"
	instance = "http://www.w3.org/2001/XMLSchema-instance"
)

// ErrLaterVersion is matched by the error for a document of a later format than pbx.FormatVersion.
var ErrLaterVersion = errors.New("the document needs a newer Trunkline")

// Marshal returns a service document, indented for people to read.
func Marshal(doc *pbx.Document) ([]byte, error) { return marshal(Encode(doc)) }

func marshal(root *safexml.Element, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	return root.Marshal("  ")
}

// Encode returns the element pbx, which declares its namespaces and so can be put
// into any other document. It fails only for a document that would not compile,
// with yamlfile.Errors that name the fields.
func Encode(doc *pbx.Document) (*safexml.Element, error) {
	var w writer
	root := newRoot("pbx")
	w.fields(root, reflect.ValueOf(doc).Elem(), "")
	if services := w.services(doc); len(services.Children) > 0 {
		root.Namespaces = append(root.Namespaces, safexml.Namespace{Prefix: "ss", URI: simservs},
			safexml.Namespace{Prefix: "cp", URI: policy}, safexml.Namespace{Prefix: "st", URI: Namespace})
		root.Add(services)
	}
	return w.finish(root)
}

// Decode reads the element pbx. The faults of its content are yamlfile.Errors, with lines and elements.
func Decode(root *safexml.Element) (*pbx.Document, error) {
	if err := checkRoot(root, "pbx"); err != nil {
		return nil, err
	}
	var r reader
	doc := new(pbx.Document)
	content := r.open(root, "version")
	services := content.one(simservs, "simservs")
	r.fields(content, Namespace, reflect.ValueOf(doc).Elem())
	content.close()
	r.services(services, doc)
	if len(r.errs) > 0 {
		r.errs.Sort()
		return nil, r.errs
	}
	return doc, nil
}

func newRoot(name string) *safexml.Element {
	root := safexml.New(Namespace, name).AddAttr("", "version", strconv.Itoa(pbx.FormatVersion))
	root.Namespaces = []safexml.Namespace{{URI: Namespace}}
	return root
}

// checkRoot comes before all else, since a later version's elements may mean anything.
func checkRoot(root *safexml.Element, name string) error {
	if root == nil {
		return fmt.Errorf("there is no <%s>", name)
	}
	if !root.Is(Namespace, name) {
		return fmt.Errorf("the document is <%.64s> in the namespace %.200q, not <%s> in %q", root.Name.Local, root.Name.Space, name, Namespace)
	}
	written, _ := root.Attr("", "version")
	switch version, err := strconv.ParseUint(trim(written), 10, 16); {
	case err == nil && version > pbx.FormatVersion, errors.Is(err, strconv.ErrRange):
		return fmt.Errorf("%w: it has format version %.16s, and this one reads version %d", ErrLaterVersion, written, pbx.FormatVersion)
	case err != nil || version == 0:
		return fmt.Errorf(`<%s> has the version %.16q; write version="%d"`, name, written, pbx.FormatVersion)
	}
	return nil
}
