package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/store"
)

const (
	problemType = "application/problem+json"
	// maxFaults keeps one mistake in every PBX of an import from making a response of as many.
	maxFaults = 1000
)

// Problem is a refusal (RFC 9457). As a [Client]'s error it wraps the store's
// error that caused it, if one did: a [*store.Invalid] or one of store.Err*.
type Problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// Code names the store's error.
	Code   string  `json:"code,omitempty"`
	Errors []fault `json:"errors,omitempty"`
}

// fault is a store.Fault in JSON.
type fault struct {
	Index    int    `json:"index"`
	PBX      string `json:"pbx,omitempty"`
	Field    string `json:"field,omitempty"`
	Cause    string `json:"cause"`
	Conflict bool   `json:"conflict,omitempty"`
}

var storeErrors = []struct {
	err    error
	code   string
	status int
}{
	{store.ErrUnreadable, "unreadable", http.StatusNotFound},
	{store.ErrNotFound, "not_found", http.StatusNotFound},
	{store.ErrExists, "exists", http.StatusPreconditionFailed},
	{store.ErrVersion, "changed", http.StatusPreconditionFailed},
	{store.ErrReadOnly, "read_only", http.StatusConflict},
	{store.ErrUnavailable, "unavailable", http.StatusServiceUnavailable},
}

func (p *Problem) Error() string {
	if len(p.Errors) > 1 {
		return p.Detail + ":\n" + p.Unwrap().Error()
	}
	return p.Detail
}

func (p *Problem) Unwrap() error {
	if len(p.Errors) > 0 {
		invalid := new(store.Invalid)
		for _, f := range p.Errors {
			invalid.Faults = append(invalid.Faults, store.Fault{Change: f.Index, ID: f.PBX, Field: f.Field, Cause: f.Cause, Conflict: f.Conflict})
		}
		return invalid
	}
	for _, known := range storeErrors {
		if known.code == p.Code {
			return known.err
		}
	}
	return nil
}

func problemf(status int, format string, args ...any) *Problem {
	return &Problem{Title: http.StatusText(status), Status: status, Detail: fmt.Sprintf(format, args...)}
}

// problemOf returns the response to a handler's error.
func problemOf(err error) *Problem {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p
	}
	if invalid, ok := errors.AsType[*store.Invalid](err); ok {
		return problemOfFaults(invalid.Faults)
	}
	for _, known := range storeErrors {
		if errors.Is(err, known.err) {
			p := problemf(known.status, "%v", err)
			p.Code = known.code
			return p
		}
	}
	return problemf(http.StatusInternalServerError, "%v", err)
}

func problemOfFaults(faults []store.Fault) *Problem {
	status := http.StatusConflict
	if slices.ContainsFunc(faults, func(f store.Fault) bool { return !f.Conflict }) {
		status = http.StatusUnprocessableEntity
	}
	p := problemf(status, "there are %d faults, and nothing was changed", len(faults))
	if len(faults) == 1 {
		p.Detail = faults[0].String()
	} else if len(faults) > maxFaults {
		p.Detail, faults = fmt.Sprintf("there are over %d faults, and nothing was changed; these are the first", maxFaults), faults[:maxFaults]
	}
	for _, f := range faults {
		cause := store.Fault{Cause: f.Cause}.String() // bounded, and on one line
		p.Errors = append(p.Errors, fault{f.Change, fmt.Sprintf("%.80s", f.ID), f.Field, cause, f.Conflict})
	}
	return p
}

func (p *Problem) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", problemType)
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // fails only if the client has gone
}
