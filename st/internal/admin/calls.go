package admin

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/audit"
	"github.com/trunkline-sip/trunkline/st/internal/trace"
)

// Calls are the calls that a node has up. A name is a call's id, or the Call-ID of either leg.
type Calls interface {
	List(ctx context.Context, query CallQuery) (CallList, error)
	Get(ctx context.Context, name string) (Call, error)
	// HangUp returns the call as it was.
	HangUp(ctx context.Context, name string) (Call, error)
}

// The errors of [Calls] that are no fault of the node's.
var (
	ErrNoCall        = errors.New("no call in progress on this node has that id or Call-ID")
	ErrAmbiguousCall = errors.New("several calls have that Call-ID")
	ErrCallMoving    = errors.New("the call is moving to another node; hang it up there")
)

// CallQuery chooses calls. Number is any part of a party's number, or what a trace takes.
type CallQuery struct {
	PBX, Number string
	Limit       int
}

// CallList is the newest of the Total calls that match a query, newest first.
type CallList struct {
	Calls []Call `json:"calls"`
	Total int    `json:"total"`
	More  bool   `json:"more"`
}

// Call is a call in progress. In a list it has no legs.
type Call struct {
	ID      string    `json:"id"`
	PBX     string    `json:"pbx"`
	Case    string    `json:"case"`
	State   string    `json:"state"`
	From    string    `json:"from"`
	To      string    `json:"to"`
	CallID  string    `json:"call_id"`
	BeganAt time.Time `json:"began_at"`
	Route   string    `json:"route"`
	Legs    []CallLeg `json:"legs,omitempty"`
}

// CallLeg is the dialog with one side of a call.
type CallLeg struct {
	Side   string   `json:"side"`
	CallID string   `json:"call_id"`
	Local  string   `json:"local"`
	Remote string   `json:"remote"`
	Target string   `json:"target"`
	Routes []string `json:"routes"`
}

func (a *api) listCalls(w http.ResponseWriter, r *http.Request) (err error) {
	query := CallQuery{PBX: r.URL.Query().Get("pbx")}
	if query.Limit, err = rowsWanted(r); err != nil {
		return err
	}
	query.Number = r.URL.Query().Get("number")
	list, err := a.Control.Calls.List(r.Context(), query)
	if err != nil {
		return problemOfCall(err)
	}
	list.Calls = listed(list.Calls)
	respond(w, list)
	return nil
}

func (a *api) getCall(w http.ResponseWriter, r *http.Request) error {
	call, err := a.Control.Calls.Get(r.Context(), r.PathValue("id"))
	if err != nil {
		return problemOfCall(err)
	}
	respond(w, call)
	return nil
}

func (a *api) hangUp(w http.ResponseWriter, r *http.Request) error {
	call, err := a.Control.Calls.HangUp(r.Context(), r.PathValue("id"))
	if err != nil {
		return problemOfCall(err)
	}
	ended := []audit.Difference{{Field: "call_id", From: []string{call.CallID}}}
	if err := a.Audit.Record(r.Context(), audit.Entry{Action: audit.HangUp, PBX: call.PBX, Changes: ended}); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func problemOfCall(err error) *Problem {
	switch {
	case errors.Is(err, trace.ErrNumber):
		return problemf(http.StatusBadRequest, "%v", err)
	case errors.Is(err, ErrNoCall):
		return problemf(http.StatusNotFound, "%v", err)
	case errors.Is(err, ErrAmbiguousCall), errors.Is(err, ErrCallMoving):
		return problemf(http.StatusConflict, "%v", err)
	}
	return problemf(http.StatusServiceUnavailable, "%v", err)
}
