package admin

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// access says who may use a route besides the administrator.
type access uint8

const (
	readers access = 1 << iota
	// owner is the enterprise whose PBX the path names.
	owner
	enterprises

	adminOnly access = 0
)

// route is one operation. Each is described in a file of openapi/.
type route struct {
	method, path string
	access       access
	query        []string // the parameters that it takes
	handle       func(*api, http.ResponseWriter, *http.Request) error
}

const onePBX = pbxsPath + "/{id}"

var dryRunOnly = []string{"dry_run"}

var routes = slices.Concat(baseRoutes, controlRoutes, explainRoutes, traceRoutes)

var baseRoutes = []route{
	{http.MethodGet, "/api/v1/openapi.json", readers | enterprises, nil, (*api).getOpenAPI},
	{http.MethodGet, StatePath, readers, nil, (*api).getState},
	{http.MethodPut, StatePath, adminOnly, nil, (*api).putState},
	{http.MethodGet, AlarmsPath, readers, nil, (*api).getAlarms},
	{http.MethodGet, pbxsPath, readers, []string{"limit", "after", "number", "etags"}, (*api).listPBXs},
	{http.MethodPost, pbxsPath + ":apply", adminOnly, dryRunOnly, (*api).applyPBXs},
	{http.MethodGet, onePBX, readers | owner, nil, (*api).getPBX},
	{http.MethodPut, onePBX, adminOnly, dryRunOnly, (*api).putPBX},
	{http.MethodDelete, onePBX, adminOnly, dryRunOnly, (*api).deletePBX},
	{http.MethodPut, onePBX + "/blocked", adminOnly, dryRunOnly, (*api).blockPBX},
	{http.MethodPut, onePBX + "/routes/{route}/blocked", adminOnly, dryRunOnly, (*api).blockRoute},
	{http.MethodPut, onePBX + "/rerouting", owner, dryRunOnly, (*api).reroute},
	{http.MethodPut, onePBX + "/limits", owner, dryRunOnly, (*api).setLimits},
	{http.MethodPost, onePBX + "/token", adminOnly, nil, (*api).issueToken},
	{http.MethodDelete, onePBX + "/token", adminOnly, nil, (*api).revokeToken},
}

// api serves everything under /api.
type api struct {
	Node
	authenticate Authenticator
	mux          *http.ServeMux
	quota        Quota
	terms        termsCache
	importing    sync.Mutex // one large body in memory at a time
}

func newAPI(node Node, authenticate Authenticator) *api {
	a := &api{Node: node, authenticate: authenticate, mux: http.NewServeMux()}
	byPath := map[string]map[string]route{}
	for _, rt := range routes {
		if byPath[rt.path] == nil {
			byPath[rt.path] = map[string]route{}
			a.mux.HandleFunc(rt.path, func(w http.ResponseWriter, r *http.Request) {
				if err := a.dispatch(byPath[rt.path], w, r); err != nil {
					problemOf(err).write(w)
				}
			})
		}
		byPath[rt.path][rt.method] = rt
	}
	a.mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		problemf(http.StatusNotFound, "the API has no such path").write(w)
	})
	return a
}

type principalKey struct{}

func principalOf(r *http.Request) Principal { return r.Context().Value(principalKey{}).(Principal) }

func (a *api) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	who, known := a.authenticate.bearer(w, r)
	if !known {
		problemf(http.StatusUnauthorized, `send a valid token as "Authorization: Bearer TOKEN"`).write(w)
		return
	}
	if who.Role == Administrator {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(bulkTimeout))
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(bulkTimeout))
	ctx := store.WithActor(context.WithValue(r.Context(), principalKey{}, who), who.String())
	a.mux.ServeHTTP(w, r.WithContext(ctx))
}

func (a *api) dispatch(byMethod map[string]route, w http.ResponseWriter, r *http.Request) error {
	rt, known := byMethod[r.Method]
	if !known {
		allowed := strings.Join(slices.Sorted(maps.Keys(byMethod)), ", ")
		w.Header().Set("Allow", allowed)
		return problemf(http.StatusMethodNotAllowed, "this path takes %s", allowed)
	}
	who := principalOf(r)
	if err := rt.admit(who, r.PathValue("id")); err != nil {
		return err
	}
	if err := rt.checkQuery(r.URL.RawQuery); err != nil {
		return err
	}
	if who.Role == Enterprise && r.Method != http.MethodGet && !a.quota.Take(who.PBX, time.Now()) {
		w.Header().Set("Retry-After", "60")
		return problemf(http.StatusTooManyRequests, "a PBX's token makes at most %d changes a minute", changesPerMinute)
	}
	return rt.handle(a, w, r)
}

// admit looks nothing up, so that a refusal tells nothing of which PBXs exist.
func (rt route) admit(who Principal, id string) error {
	switch {
	case who.Role == Administrator,
		who.Role == Reader && rt.access&readers != 0,
		who.Role == Enterprise && rt.access&enterprises != 0,
		who.Role == Enterprise && rt.access&owner != 0 && id == who.PBX:
		return nil
	case who.Role == Reader && rt.method == http.MethodGet:
		return problemf(http.StatusForbidden, "this needs the admin token, and not the read-only one")
	case who.Role == Reader:
		return problemf(http.StatusForbidden, "the read-only token cannot change anything")
	}
	return problemf(http.StatusForbidden, "this token can only read PBX %q, flip its rerouting and set its limits", who.PBX)
}

// checkQuery refuses what it does not know, or else a slip in dry_run would make the change.
func (rt route) checkQuery(raw string) error {
	values, err := url.ParseQuery(raw)
	if err != nil {
		return problemf(http.StatusBadRequest, "the query is malformed: %v", err)
	}
	for name, given := range values {
		switch {
		case len(rt.query) == 0:
			return problemf(http.StatusBadRequest, "unknown parameter %.80q; this request takes none", name)
		case !slices.Contains(rt.query, name):
			return problemf(http.StatusBadRequest, "unknown parameter %.80q; this request takes %s", name, strings.Join(rt.query, ", "))
		case len(given) > 1:
			return problemf(http.StatusBadRequest, "%s is given more than once", name)
		}
	}
	return nil
}
