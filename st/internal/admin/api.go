package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/audit"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

// The resources of the API.
const (
	StatePath  = "/api/v1/state"
	AlarmsPath = "/api/v1/alarms"
)

// AlarmList is the resource at AlarmsPath.
type AlarmList struct {
	Alarms []alarm.Alarm `json:"alarms"`
}

// status is the resource at StatePath. A PUT may carry Calls, which it cannot change.
type status struct {
	State *state.Administrative `json:"state"`
	Calls int                   `json:"calls"`
}

func (a *api) getState(w http.ResponseWriter, _ *http.Request) error {
	respond(w, status{State: new(a.State.Administrative()), Calls: a.State.Calls()})
	return nil
}

func (a *api) putState(w http.ResponseWriter, r *http.Request) error {
	body, err := readBody(w, r, maxBodyBytes)
	if err != nil {
		return err
	}
	var wanted status
	if err := decode(bytes.TrimPrefix(body, []byte(byteOrderMark)), &wanted); err != nil {
		return problemf(http.StatusBadRequest, "%s", strings.TrimPrefix(err.Error(), "json: "))
	}
	if wanted.State == nil {
		return problemf(http.StatusBadRequest, `the body needs "state": locked, unlocked or shutting_down`)
	}
	before := a.State.Administrative()
	switch err := a.SetState(*wanted.State); {
	case errors.Is(err, state.ErrNoLicence):
		return problemf(http.StatusConflict, "%v", err)
	case err != nil:
		return problemf(http.StatusServiceUnavailable, "%v", err)
	}
	change := audit.Difference{Field: "state", From: []string{before.String()}, To: []string{wanted.State.String()}}
	if err := a.Audit.Record(r.Context(), audit.Entry{Action: audit.SetState, Changes: []audit.Difference{change}}); err != nil {
		return err
	}
	return a.getState(w, r)
}

func (a *api) getAlarms(w http.ResponseWriter, _ *http.Request) error {
	respond(w, AlarmList{a.Alarms()})
	return nil
}

func decode(body []byte, into any) error {
	if err := json.Unmarshal(body, new(json.RawMessage)); err != nil {
		return fmt.Errorf("the body is not JSON: %w", err)
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok { // its own text speaks of Go types
		if wrong.Field == "" {
			return errors.New("the body must be a JSON object")
		}
		return fmt.Errorf("%q cannot be a JSON %s", wrong.Field, wrong.Value)
	}
	return err
}

func respond(w http.ResponseWriter, body any) {
	w.Header().Set("Content-Type", jsonType)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}
