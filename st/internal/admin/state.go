package admin

import (
	"errors"
	"net/http"

	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/audit"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

// The paths of the administrative state and the alarms.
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
	var wanted status
	if err := readJSON(w, r, maxBodyBytes, &wanted); err != nil {
		return err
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
