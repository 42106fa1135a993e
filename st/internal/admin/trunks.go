package admin

import (
	"bytes"
	"context"
	"iter"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/audit"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	selection "github.com/trunkline-sip/trunkline/st/internal/service/route"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// The states of a route. Where several hold, it has the latest of them.
const (
	RouteReady        = "ready"
	RouteGuarded      = "guarded"
	RouteUnregistered = "unregistered"
	RouteBlocked      = "blocked"
)

var routeStates = []string{RouteReady, RouteGuarded, RouteUnregistered, RouteBlocked}

// TrunkQuery chooses PBXs. State is one that some route of theirs has.
type TrunkQuery struct {
	PBX, Search, State, After string
	Limit                     int
}

// TrunkPage is PBXs in the order of their ids. Next is empty on the last page.
type TrunkPage struct {
	PBXs []Trunk `json:"pbxs"`
	Next string  `json:"next"`
}

// Trunk is how a PBX and its routes are doing.
type Trunk struct {
	ID         string          `json:"id"`
	Identity   string          `json:"identity"`
	MainNumber string          `json:"main_number"`
	Dynamic    bool            `json:"dynamic"`
	Blocked    bool            `json:"blocked"`
	Rerouting  *TrunkRerouting `json:"rerouting"`
	Admission  TrunkAdmission  `json:"admission"`
	Routes     []TrunkRoute    `json:"routes"`
	// Incomplete says that the store did not give the limits and the rerouting.
	Incomplete bool `json:"incomplete,omitempty"`
}

// TrunkAdmission is the calls that a PBX has on this node, and its limits.
type TrunkAdmission struct {
	Originating int         `json:"originating"`
	Terminating int         `json:"terminating"`
	Limits      TrunkLimits `json:"limits"`
}

// TrunkRoute is one route to a PBX.
type TrunkRoute struct {
	ID      string   `json:"id"`
	Via     []string `json:"via"`
	Standby bool     `json:"standby"`
	State   string   `json:"state"`
	// GuardedUntil is nil too for a guard that does not end by itself.
	GuardedUntil *time.Time         `json:"guarded_until"`
	Registration *TrunkRegistration `json:"registration"`
}

// TrunkRegistration is the live contacts of a route, and when the last of them expires.
type TrunkRegistration struct {
	Contacts  []string  `json:"contacts"`
	ExpiresAt time.Time `json:"expires_at"`
}

func (a *api) listRoutes(w http.ResponseWriter, r *http.Request) (err error) {
	values, now, cfg := r.URL.Query(), time.Now(), a.State.Config()
	query := TrunkQuery{PBX: values.Get("pbx"), Search: values.Get("search"), State: values.Get("state"), After: values.Get("after")}
	if query.Limit, err = rowsWanted(r); err != nil {
		return err
	}
	if query.State != "" && !slices.Contains(routeStates, query.State) {
		return problemf(http.StatusBadRequest, "state is one of %s", strings.Join(routeStates, ", "))
	}
	candidates := cfg.PBXs.All()
	if query.PBX != "" {
		profile, err := a.inService(query.PBX)
		if err != nil {
			return err
		}
		candidates = slices.Values([]*pbx.Profile{profile})
	}
	found := firstByID(candidates, query.matcher(cfg.PBXs, now), query.After, query.Limit+1)
	page := TrunkPage{PBXs: []Trunk{}}
	if len(found) > query.Limit {
		found, page.Next = found[:query.Limit], found[query.Limit-1].ID
	}
	ctx, cancel := context.WithTimeout(r.Context(), termsPatience)
	defer cancel()
	for _, profile := range found {
		trunk := describeTrunk(profile, now)
		agreed, known := a.terms.of(ctx, a.PBXs, profile)
		if trunk.Rerouting, trunk.Incomplete = agreed.rerouting, !known; cfg.Admission.Enabled {
			trunk.Admission.Limits = agreed.limits
		}
		page.PBXs = append(page.PBXs, trunk)
	}
	respond(w, page)
	return nil
}

func (a *api) inService(id string) (*pbx.Profile, error) {
	if profile := a.State.Config().PBXs.ByID(id); profile != nil {
		return profile, nil
	}
	return nil, problemf(http.StatusNotFound, "no PBX in service has the id %.80q", id)
}

func (q TrunkQuery) matcher(index *pbx.Index, now time.Time) func(*pbx.Profile) bool {
	part := strings.ToLower(strings.TrimSpace(q.Search))
	var holder *pbx.Profile
	if dialled, err := (store.Query{Number: part}).Dialled(); err == nil {
		holder = index.ByNumber([]byte(dialled))
	}
	return func(p *pbx.Profile) bool {
		if p != holder && !containsLowered(p.ID, part) && !containsLowered(p.Identity, part) && !containsLowered(p.MainNumber, part) {
			return false
		}
		return q.State == "" || slices.ContainsFunc(p.Routes, func(r pbx.Route) bool { return routeState(p, &r, now) == q.State })
	}
}

// containsLowered makes no copy of text, as it is asked of every PBX.
func containsLowered[Text string | []byte](text Text, part string) bool {
	for start := 0; start+len(part) <= len(text); start++ {
		n := 0
		for n < len(part) && lowered(text[start+n]) == part[n] {
			n++
		}
		if n == len(part) {
			return true
		}
	}
	return false
}

func lowered(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c - 'A' + 'a'
	}
	return c
}

// firstByID returns the first n matching PBXs after an id, without sorting all of them.
func firstByID(all iter.Seq[*pbx.Profile], matches func(*pbx.Profile) bool, after string, n int) (first []*pbx.Profile) {
	for p := range all {
		if p.ID <= after || len(first) == n && p.ID > first[n-1].ID || !matches(p) {
			continue
		}
		at, _ := slices.BinarySearchFunc(first, p.ID, func(p *pbx.Profile, id string) int { return strings.Compare(p.ID, id) })
		first = slices.Insert(first[:min(len(first), n-1)], at, p)
	}
	return first
}

func routeState(p *pbx.Profile, r *pbx.Route, now time.Time) string {
	switch {
	case p.Blocked || r.Blocked:
		return RouteBlocked
	case p.Dynamic && !r.Registered(now):
		return RouteUnregistered
	case selection.Guarded(r, now):
		return RouteGuarded
	}
	return RouteReady
}

func describeTrunk(p *pbx.Profile, now time.Time) Trunk {
	trunk := Trunk{
		ID: p.ID, Identity: string(p.Identity), MainNumber: string(p.MainNumber), Dynamic: p.Dynamic, Blocked: p.Blocked,
		Admission: TrunkAdmission{Originating: p.State.Calls.Active(admission.Originating), Terminating: p.State.Calls.Active(admission.Terminating)},
		Routes:    make([]TrunkRoute, len(p.Routes)),
	}
	for i := range p.Routes {
		r := &p.Routes[i]
		trunk.Routes[i] = TrunkRoute{ID: r.ID, Via: RouteURIs(r.Via), Standby: r.Standby, State: routeState(p, r, now), Registration: describeRegistration(r, now)}
		if until := r.State.GuardUntil.Load(); until > now.UnixNano() && until != math.MaxInt64 {
			trunk.Routes[i].GuardedUntil = new(time.Unix(0, until).UTC())
		}
	}
	return trunk
}

// RouteURIs returns the URIs of a route set, each of which is in angle brackets (RFC 3261 §20.34).
func RouteURIs(set []byte) []string {
	uris := []string{}
	for {
		_, rest, found := bytes.Cut(set, []byte("<"))
		if !found {
			return uris
		}
		var uri []byte
		uri, set, _ = bytes.Cut(rest, []byte(">"))
		uris = append(uris, string(uri))
	}
}

func describeRegistration(r *pbx.Route, now time.Time) *TrunkRegistration {
	registration := r.State.Registration.Load()
	if registration == nil {
		return nil
	}
	var live TrunkRegistration
	for _, binding := range registration.Bindings {
		if !binding.Live(now) {
			continue
		}
		if live.Contacts = append(live.Contacts, string(binding.URI.Text)); binding.Expires.After(live.ExpiresAt) {
			live.ExpiresAt = binding.Expires.UTC()
		}
	}
	if live.Contacts == nil {
		return nil
	}
	return &live
}

func (a *api) clearGuard(w http.ResponseWriter, r *http.Request) error {
	profile, err := a.inService(r.PathValue("id"))
	if err != nil {
		return err
	}
	i := slices.IndexFunc(profile.Routes, func(candidate pbx.Route) bool { return candidate.ID == r.PathValue("route") })
	if i < 0 {
		return problemf(http.StatusNotFound, "PBX %q has no route %.80q", profile.ID, r.PathValue("route"))
	}
	if guarded := &profile.Routes[i]; selection.Guarded(guarded, time.Now()) {
		selection.EndGuard(guarded)
		cleared := []audit.Difference{{Field: "guard", From: []string{guarded.ID}}}
		if err := a.Audit.Record(r.Context(), audit.Entry{Action: audit.ClearGuard, PBX: profile.ID, Changes: cleared}); err != nil {
			return err
		}
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
