package admin

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/alarm"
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

// resource is a handler for each method that a path allows.
type resource map[string]http.HandlerFunc

func (n Node) api() http.Handler {
	mux := http.NewServeMux()
	mux.Handle(StatePath, resource{http.MethodGet: n.getState, http.MethodPut: n.putState})
	mux.Handle(AlarmsPath, resource{http.MethodGet: n.getAlarms})
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		refuse(w, http.StatusNotFound, "the API has no such path")
	})
	return mux
}

func (res resource) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if handle, ok := res[r.Method]; ok {
		handle(w, r)
		return
	}
	allowed := strings.Join(slices.Sorted(maps.Keys(res)), ", ")
	w.Header().Set("Allow", allowed)
	refuse(w, http.StatusMethodNotAllowed, "this path takes "+allowed)
}

// requireToken compares digests, so that the time taken tells nothing of the token or its length.
func requireToken(token string, next http.Handler) http.Handler {
	want := sha256.Sum256([]byte(token))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, offered, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got := sha256.Sum256([]byte(strings.TrimSpace(offered)))
		if subtle.ConstantTimeCompare(got[:], want[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
			w.Header().Set("WWW-Authenticate", `Bearer realm="trunkline"`) // RFC 6750 §3
			refuse(w, http.StatusUnauthorized, `send the admin token as "Authorization: Bearer TOKEN"`)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (n Node) getState(w http.ResponseWriter, _ *http.Request) {
	respond(w, status{State: new(n.State.Administrative()), Calls: n.State.Calls()})
}

func (n Node) putState(w http.ResponseWriter, r *http.Request) {
	var wanted status
	if !readBody(w, r, &wanted) {
		return
	}
	if wanted.State == nil {
		refuse(w, http.StatusBadRequest, `the body needs "state": locked, unlocked or shutting_down`)
		return
	}
	switch err := n.SetState(*wanted.State); {
	case errors.Is(err, state.ErrNoLicence):
		refuse(w, http.StatusConflict, err.Error())
	case err != nil:
		refuse(w, http.StatusServiceUnavailable, err.Error())
	default:
		n.getState(w, r)
	}
}

func (n Node) getAlarms(w http.ResponseWriter, _ *http.Request) { respond(w, AlarmList{n.Alarms()}) }

// readBody decodes one JSON object, or else refuses the request.
func readBody(w http.ResponseWriter, r *http.Request, into any) bool {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		refuse(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is larger than %d KiB", maxBodyBytes>>10))
		return false
	}
	if err == nil {
		err = decode(bytes.TrimPrefix(body, []byte(byteOrderMark)), into)
	}
	if err != nil {
		refuse(w, http.StatusBadRequest, strings.TrimPrefix(err.Error(), "json: "))
	}
	return err == nil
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
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}
