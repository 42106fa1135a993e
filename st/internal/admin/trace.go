package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/audit"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/trace"
)

const (
	tracePath    = "/api/v1/trace"
	failuresPath = "/api/v1/failures"
	streamType   = "application/x-ndjson"

	// A tick follows the last event soon, so that a client can print what it holds, and then they are rare.
	firstTick, laterTicks = 400 * time.Millisecond, 2 * time.Second
	// streamPatience is how long either end of a trace waits for the other.
	streamPatience = 30 * time.Second

	defaultFailures, maxFailures = 100, 2000
)

// FailureList is the list of failed calls.
type FailureList struct {
	Failures []trace.Failure `json:"failures"`
}

var traceRoutes = []route{
	{http.MethodGet, tracePath, adminOnly, []string{"pbx", "number", "seconds", "calls"}, (*api).streamTrace},
	{http.MethodGet, failuresPath, readers, []string{"pbx", "number", "limit"}, (*api).listFailures},
	{http.MethodGet, failuresPath + "/{id}", readers, nil, (*api).getFailure},
}

// boundOf reads a parameter that is from 1 to most.
func boundOf(query url.Values, name string, usual, most int) (int, error) {
	if query.Get(name) == "" {
		return usual, nil
	}
	n, err := strconv.Atoi(query.Get(name))
	if err != nil || n < 1 || n > most {
		return 0, fmt.Errorf("%s must be a whole number from 1 to %d", name, most)
	}
	return n, nil
}

func (a *api) listFailures(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	filter, badFilter := trace.NewFilter(query.Get("pbx"), query.Get("number"))
	limit, badLimit := boundOf(query, "limit", defaultFailures, maxFailures)
	if err := cmp.Or(badFilter, badLimit); err != nil {
		return problemf(http.StatusBadRequest, "%v", err)
	}
	respond(w, FailureList{a.Tracer.Failures(filter, limit)})
	return nil
}

func (a *api) getFailure(w http.ResponseWriter, r *http.Request) error {
	failure, kept := a.Tracer.Failure(r.PathValue("id"))
	if !kept {
		return problemf(http.StatusNotFound, "there is no failed call %.40q; the node keeps only the latest, and none over a restart", r.PathValue("id"))
	}
	respond(w, failure)
	return nil
}

func (a *api) streamTrace(w http.ResponseWriter, r *http.Request) error {
	session, err := a.beginTrace(r.Context(), r.URL.Query())
	if err != nil {
		return err
	}
	defer session.Close()
	w.Header().Set("Content-Type", streamType)
	control, encoder := http.NewResponseController(w), json.NewEncoder(w)
	_ = control.SetReadDeadline(time.Time{}) // or it would end the request's context
	send := func(e *trace.Event) bool {
		_ = control.SetWriteDeadline(time.Now().Add(streamPatience))
		return encoder.Encode(e) == nil && (len(session.Events()) > 0 || control.Flush() == nil)
	}
	idle := time.NewTimer(laterTicks)
	for listening := send(&trace.Event{Kind: trace.Start, At: time.Now().UTC()}); listening; {
		select {
		case event, running := <-session.Events():
			if !running {
				event = session.Last()
			}
			listening = send(event) && running
			idle.Reset(firstTick)
		case now := <-idle.C:
			listening = send(&trace.Event{Kind: trace.Tick, At: now.UTC()})
			idle.Reset(laterTicks)
		case <-r.Context().Done():
			listening = false
		}
	}
	return nil
}

func (a *api) beginTrace(ctx context.Context, query url.Values) (*trace.Session, error) {
	pbx := query.Get("pbx")
	filter, badFilter := trace.NewFilter(pbx, query.Get("number"))
	seconds, badSeconds := boundOf(query, "seconds", int(trace.DefaultLength.Seconds()), int(trace.MaxLength.Seconds()))
	calls, badCalls := boundOf(query, "calls", trace.DefaultCalls, trace.MaxCalls)
	if err := cmp.Or(badFilter, badSeconds, badCalls); err != nil {
		return nil, problemf(http.StatusBadRequest, "%v", err)
	}
	if cfg := a.State.Config(); pbx != "" && cfg.Profiles.Source != config.SourceHSS && cfg.PBXs.ByID(pbx) == nil {
		return nil, problemf(http.StatusNotFound, "there is no PBX %.80q in service", pbx)
	}
	session, err := a.Tracer.Begin(trace.Query{Filter: filter, Length: time.Duration(seconds) * time.Second, Calls: calls})
	if errors.Is(err, trace.ErrBusy) {
		return nil, problemf(http.StatusTooManyRequests, "%v", err)
	} else if err != nil {
		return nil, problemf(http.StatusServiceUnavailable, "%v", err)
	}
	entry := audit.Entry{Action: audit.Trace, PBX: fmt.Sprintf("%.80s", pbx), Changes: []audit.Difference{
		{Field: "seconds", To: []string{strconv.Itoa(seconds)}}, {Field: "calls", To: []string{strconv.Itoa(calls)}},
	}}
	if number := query.Get("number"); number != "" {
		entry.Changes = append(entry.Changes, audit.Difference{Field: "number", To: []string{number}})
	}
	if err := a.Audit.Record(ctx, entry); err != nil {
		session.Close()
		return nil, err
	}
	return session, nil
}
