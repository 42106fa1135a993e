package admin

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/config"
)

const (
	statusPath = "/api/v1/status"
	callsPath  = "/api/v1/calls"
	routesPath = "/api/v1/routes"
	reloadPath = "/api/v1/reload"

	defaultRows = 100
	// maxRows is the most calls, or PBXs with their routes, in one response.
	maxRows = 1000
)

// Control is what the control routes need of the node.
type Control struct {
	Status func() NodeStatus
	// History returns the samples that are later than a time, oldest first.
	History func(after time.Time) []Sample
	Calls   Calls
	// Reload fails with [ErrNoFile], or with the faults of the files, one on each line.
	Reload func(context.Context) (Reloaded, error)
}

// ErrNoFile is why a node that was not started from a file on disk cannot reload itself.
var ErrNoFile = errors.New("the node was not started from a file on disk, so it has none to read again")

var controlRoutes = []route{
	{http.MethodGet, statusPath, readers, nil, (*api).getStatus},
	{http.MethodGet, "/api/v1/history", readers, []string{"after"}, (*api).getHistory},
	{http.MethodGet, callsPath, readers, []string{"pbx", "number", "limit"}, (*api).listCalls},
	{http.MethodGet, callsPath + "/{id}", readers, nil, (*api).getCall},
	{http.MethodDelete, callsPath + "/{id}", adminOnly, nil, (*api).hangUp},
	{http.MethodGet, routesPath, readers, []string{"pbx", "search", "state", "limit", "after"}, (*api).listRoutes},
	{http.MethodDelete, onePBX + "/routes/{route}/guard", adminOnly, nil, (*api).clearGuard},
	{http.MethodPost, reloadPath, adminOnly, nil, (*api).reload},
}

// NodeStatus is a node at a glance.
type NodeStatus struct {
	Version       string        `json:"version"`
	Domain        string        `json:"domain"`
	Node          string        `json:"node"`
	State         string        `json:"state"`
	StartedAt     time.Time     `json:"started_at"`
	Calls         int           `json:"calls"`
	LicensedCalls int           `json:"licensed_calls"`
	PBXs          int           `json:"pbxs"`
	Shards        int           `json:"shards"`
	Listeners     []string      `json:"listeners"`
	Alarms        []alarm.Alarm `json:"alarms"`
	Cluster       string        `json:"cluster"`
	Store         string        `json:"store"`
	Role          string        `json:"role"`
	// These are over the last minute, and nil if it had no call to tell by.
	CallRate    *float64 `json:"call_rate"`
	AnswerRatio *float64 `json:"answer_ratio"`
	SetupMS     *float64 `json:"setup_ms"`
}

// Sample is one second of a node's traffic.
type Sample struct {
	At          time.Time `json:"at"`
	CallRate    float64   `json:"call_rate"`
	Calls       int       `json:"calls"`
	AnswerRatio *float64  `json:"answer_ratio"`
	SetupP50MS  *float64  `json:"setup_p50_ms"`
	SetupP95MS  *float64  `json:"setup_p95_ms"`
}

// Reloaded is what a reload did.
type Reloaded struct {
	PBXs         int      `json:"pbxs"`
	Changed      []string `json:"changed"`
	NeedsRestart []string `json:"needs_restart"`
	Warnings     []string `json:"warnings"`
	// These are ids, of PBXs that are in files.
	AddedPBXs   []string `json:"added_pbxs"`
	ChangedPBXs []string `json:"changed_pbxs"`
	RemovedPBXs []string `json:"removed_pbxs"`
}

// listed returns a list that JSON writes as [] and never as null.
func listed[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

var storeNames = map[config.Source]string{config.SourceEmbedded: "embedded", config.SourceFiles: "files", config.SourceHSS: "hss"}

func (a *api) getStatus(w http.ResponseWriter, r *http.Request) error {
	current := a.Control.Status()
	current.Store = storeNames[a.State.Config().Profiles.Source]
	current.Alarms, current.Role = listed(a.Alarms()), "reader"
	if principalOf(r).Role == Administrator {
		current.Role = "admin"
	}
	respond(w, current)
	return nil
}

func (a *api) getHistory(w http.ResponseWriter, r *http.Request) (err error) {
	var after time.Time
	if text := r.URL.Query().Get("after"); text != "" {
		if after, err = time.Parse(time.RFC3339, strings.ReplaceAll(text, " ", "+")); err != nil { // a + arrives as a space
			return problemf(http.StatusBadRequest, "after is a time such as 2026-01-31T09:30:00Z")
		}
	}
	respond(w, map[string][]Sample{"samples": listed(a.Control.History(after))})
	return nil
}

func (a *api) reload(w http.ResponseWriter, r *http.Request) error {
	done, err := a.Control.Reload(r.Context())
	if errors.Is(err, ErrNoFile) {
		return problemf(http.StatusConflict, "%v", err)
	}
	if err != nil {
		refusal := problemf(http.StatusUnprocessableEntity, "%v", err)
		for line := range strings.Lines(refusal.Detail) {
			if len(refusal.Errors) < maxFaults {
				refusal.Errors = append(refusal.Errors, fault{Index: len(refusal.Errors), Cause: strings.TrimSpace(line)})
			}
		}
		return refusal
	}
	for _, list := range []*[]string{&done.Changed, &done.NeedsRestart, &done.Warnings, &done.AddedPBXs, &done.ChangedPBXs, &done.RemovedPBXs} {
		*list = listed(*list)
	}
	respond(w, done)
	return nil
}

func rowsWanted(r *http.Request) (int, error) {
	limit, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("limit"), strconv.Itoa(defaultRows)))
	if err != nil || limit < 1 || limit > maxRows {
		return 0, problemf(http.StatusBadRequest, "limit is a number from 1 to %d", maxRows)
	}
	return limit, nil
}
