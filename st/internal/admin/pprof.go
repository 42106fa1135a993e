package admin

import (
	"fmt"
	"io"
	"net/http"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"strings"
	"time"
)

const (
	profilesPath          = "/debug/pprof/"
	defaultProfileSeconds = 30
	maxProfileSeconds     = 600
)

const profileIndex = `profile?seconds=30  where the processor's time goes
trace?seconds=30    an execution trace, for "go tool trace"
heap                memory in use
allocs              memory allocated since the start
goroutine           every goroutine's stack; as text with ?debug=2
`

// profiler serves Go's profiles to the administrator. It does without
// net/http/pprof, which would put them, unguarded, on the default mux of every
// program that embeds a node.
func profiler(authenticate Authenticator) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var err error
		switch who, known := authenticate.bearer(w, r); {
		case !known:
			err = problemf(http.StatusUnauthorized, `send the admin token as "Authorization: Bearer TOKEN"`)
		case who.Role != Administrator:
			err = problemf(http.StatusForbidden, "profiles need the admin token")
		case r.Method != http.MethodGet:
			w.Header().Set("Allow", http.MethodGet)
			err = problemf(http.StatusMethodNotAllowed, "this path takes GET")
		default:
			err = serveProfile(w, r)
		}
		if err != nil {
			problemOf(err).write(w)
		}
	})
}

func serveProfile(w http.ResponseWriter, r *http.Request) error {
	switch name := strings.TrimPrefix(r.URL.Path, profilesPath); name {
	case "":
		fmt.Fprint(w, profileIndex)
		return nil
	case "profile":
		return recordProfile(w, r, pprof.StartCPUProfile, pprof.StopCPUProfile)
	case "trace":
		return recordProfile(w, r, trace.Start, trace.Stop)
	case "heap", "allocs", "goroutine":
		return writeSnapshot(w, r, pprof.Lookup(name))
	}
	return problemf(http.StatusNotFound, "there is no such profile; %s lists them", profilesPath)
}

func writeSnapshot(w http.ResponseWriter, r *http.Request, profile *pprof.Profile) error {
	if err := (route{query: []string{"debug"}}).checkQuery(r.URL.RawQuery); err != nil {
		return err
	}
	debug, err := profileParameter(r, "debug", 0, 0, 2)
	if err != nil {
		return err
	}
	_ = profile.WriteTo(w, debug) // fails only if the client has gone
	return nil
}

// recordProfile ends early if the client goes or the node stops.
func recordProfile(w http.ResponseWriter, r *http.Request, start func(io.Writer) error, stop func()) error {
	if err := (route{query: []string{"seconds"}}).checkQuery(r.URL.RawQuery); err != nil {
		return err
	}
	seconds, err := profileParameter(r, "seconds", defaultProfileSeconds, 1, maxProfileSeconds)
	if err != nil {
		return err
	}
	length := time.Duration(seconds) * time.Second
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(length + writeTimeout))
	w.Header().Set("Content-Type", "application/octet-stream")
	if err := start(w); err != nil {
		return problemf(http.StatusConflict, "%v; wait for that one to end", err)
	}
	defer stop()
	select {
	case <-time.After(length):
	case <-r.Context().Done():
	}
	return nil
}

func profileParameter(r *http.Request, name string, usual, least, most int) (int, error) {
	if !r.URL.Query().Has(name) {
		return usual, nil
	}
	value, err := strconv.Atoi(r.URL.Query().Get(name))
	if err != nil || value < least || value > most {
		return 0, problemf(http.StatusBadRequest, "%s is a whole number from %d to %d", name, least, most)
	}
	return value, nil
}
