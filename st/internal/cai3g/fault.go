package cai3g

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"unicode"

	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const maxDetails = 100

// kind is a fault's code in CAI3G, its code in SOAP (SOAP 1.1 §4.4.1) and its status in HTTP.
type kind struct {
	code     int
	soapCode string
	status   int
}

// A fault has the status 500 (SOAP 1.1 §6.2), unless HTTP has its own word for the cause.
var (
	invalidSession   = kind{1001, "Client", http.StatusUnauthorized}
	invalidType      = kind{2001, "Client", http.StatusInternalServerError}
	invalidID        = kind{2002, "Client", http.StatusInternalServerError}
	noSuchObject     = kind{3002, "Client", http.StatusInternalServerError}
	objectExists     = kind{3003, "Client", http.StatusInternalServerError}
	invalidParameter = kind{3013, "Client", http.StatusInternalServerError}
	versionMismatch  = kind{3013, "VersionMismatch", http.StatusInternalServerError}
	notUnderstood    = kind{3013, "MustUnderstand", http.StatusInternalServerError}
	tooLarge         = kind{3013, "Client", http.StatusRequestEntityTooLarge}
	loginFailed      = kind{3014, "Client", http.StatusUnauthorized}
	unsupported      = kind{4001, "Client", http.StatusInternalServerError}
	forbidden        = kind{4001, "Client", http.StatusForbidden}
	tooMany          = kind{4001, "Client", http.StatusTooManyRequests}
	noSuchPath       = kind{4001, "Client", http.StatusNotFound}
	externalError    = kind{4006, "Server", http.StatusInternalServerError}
)

type fault struct {
	kind
	reason  string
	details yamlfile.Errors
}

func faultf(k kind, format string, args ...any) error {
	return &fault{kind: k, reason: fmt.Sprintf(format, args...)}
}

func (f *fault) Error() string { return f.reason }

func faultOf(err error) *fault {
	if f, ok := errors.AsType[*fault](err); ok {
		return f
	}
	details, _ := errors.AsType[yamlfile.Errors](err)
	if invalid, ok := errors.AsType[*store.Invalid](err); ok {
		for _, f := range invalid.Faults {
			details.Addf(f.Field, "%s", f.Cause)
		}
	}
	f := &fault{kind: externalError, reason: err.Error(), details: details[:min(len(details), maxDetails)]}
	switch {
	case len(details) == 1:
		f.kind, f.reason = invalidParameter, details[0].Error()
	case len(details) > 1:
		f.kind, f.reason = invalidParameter, fmt.Sprintf("%v (and %d more)", details[0], len(details)-1)
	case errors.Is(err, store.ErrNotFound):
		f.kind = noSuchObject
	case errors.Is(err, store.ErrExists):
		f.kind = objectExists
	case errors.Is(err, store.ErrReadOnly):
		f.kind = unsupported
	}
	return f
}

// invalidAttributes blames the client for whatever the reader of a document refused.
func invalidAttributes(err error) error {
	f := faultOf(err)
	f.kind = invalidParameter
	return f
}

func (f *fault) write(w http.ResponseWriter, req *request) {
	detail := safexml.New(namespace, "Cai3gFault",
		safexml.NewText(namespace, "faultcode", strconv.Itoa(f.code)),
		safexml.New(namespace, "faultreason", safexml.NewText(namespace, "reasonText", oneLine(f.reason))),
		safexml.NewText(namespace, "faultrole", "MF"))
	if len(f.details) > 0 {
		list := safexml.New(namespace, "details")
		for _, d := range f.details {
			list.Add(safexml.New(ownNamespace, "error",
				safexml.NewText(ownNamespace, "field", oneLine(d.Field)), safexml.NewText(ownNamespace, "cause", oneLine(d.Cause))))
		}
		detail.Add(list)
	}
	if f.status == http.StatusUnauthorized {
		w.Header().Add("WWW-Authenticate", `Bearer realm="trunkline"`) // RFC 6750 §3
	}
	_ = writeXML(w, f.status, req.reply(safexml.New(soap, "Fault", // all its text is fit for XML
		safexml.NewText("", "faultcode", "soap:"+f.soapCode),
		safexml.NewText("", "faultstring", oneLine(f.reason)),
		safexml.New("", "detail", detail))))
}

// oneLine bounds a message that may quote the request, and leaves only what prints.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, yamlfile.Error{Cause: text}.Error())
}
