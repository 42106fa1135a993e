package cai3g

import (
	"net/http"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/safexml"
)

const (
	namespace    = "http://schemas.ericsson.com/cai3g1.2/"
	ownNamespace = "https://github.com/trunkline-sip/trunkline/ns/cai3g"
	soap         = "http://schemas.xmlsoap.org/soap/envelope/"
	nextActor    = "http://schemas.xmlsoap.org/soap/actor/next"
	instance     = "http://www.w3.org/2001/XMLSchema-instance"
)

// echoed are the headers that a response repeats.
var echoed = []string{"SessionId", "TransactionId", "SequenceId"}

// request is a SOAP envelope. What could not be read is nil.
type request struct{ header, operation *safexml.Element }

func (req *request) parse(body []byte) error {
	root, err := safexml.Parse(body, safexml.Limits{Bytes: maxBodyBytes})
	switch {
	case err != nil:
		return faultf(invalidParameter, "%v", err)
	case root.Name.Local == "Envelope" && root.Name.Space != soap:
		return faultf(versionMismatch, "the envelope is not that of SOAP 1.1, in the namespace %s", soap)
	case !root.Is(soap, "Envelope"):
		return faultf(invalidParameter, "the request is no SOAP envelope")
	}
	req.header = root.Child("Header")
	content := root.Child("Body")
	if content == nil || len(content.Children) != 1 {
		return faultf(invalidParameter, "the Body must hold one operation")
	}
	req.operation = content.Children[0]
	return req.checkHeaders()
}

// checkHeaders refuses a header that is meant for us and may not be passed over (SOAP 1.1 §4.2.3).
func (req *request) checkHeaders() error {
	if req.header == nil {
		return nil
	}
	for _, e := range req.header.Children {
		actor, _ := e.Attr(soap, "actor")
		if isSet(e, soap, "mustUnderstand") && (actor == "" || actor == nextActor) && !slices.Contains(echoed, e.Name.Local) {
			return faultf(notUnderstood, "the header %.64s is not understood", e.Name.Local)
		}
	}
	return nil
}

// isSet reads an attribute that is an xs:boolean.
func isSet(e *safexml.Element, namespace, attribute string) bool {
	value, _ := e.Attr(namespace, attribute)
	return value == "1" || value == "true"
}

func (req *request) sessionID() string { return req.header.Child("SessionId").Value() }

func (req *request) reply(content *safexml.Element) *safexml.Element {
	header := safexml.New(soap, "Header")
	for _, name := range echoed {
		if e := req.header.Child(name); e != nil {
			header.Add(safexml.NewText(namespace, name, e.Value()))
		}
	}
	envelope := safexml.New(soap, "Envelope", header, safexml.New(soap, "Body", content))
	envelope.Namespaces = []safexml.Namespace{{Prefix: "soap", URI: soap}, {Prefix: "cai3g", URI: namespace}, {Prefix: "mo", URI: ownNamespace}}
	return envelope
}

func writeXML(w http.ResponseWriter, status int, root *safexml.Element) error {
	text, err := root.Marshal("  ")
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/xml; charset=utf-8")
	w.WriteHeader(status)
	_, _ = w.Write(text) // fails only if the client has gone
	return nil
}
