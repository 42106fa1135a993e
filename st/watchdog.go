package st

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/logging"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/route"
)

const (
	// surveyInterval is how often the loops are asked whether they have shed requests.
	surveyInterval = time.Second
	// overloadAlarmTime is how long the alarm outlasts the last request that was
	// shed. Shedding relieves a node, so overload comes in waves.
	overloadAlarmTime = 30 * time.Second
	// pausePerPBX spaces the walks over all routes, which then take the same
	// small share of a core for any number of PBXs.
	pausePerPBX = 100 * time.Microsecond
	// maxNamedPBXs is how many PBXs an alarm names.
	maxNamedPBXs = 5

	causeOverloaded = "overloaded"
)

// listings are the messages that have a line for each fault of a start or a reload.
var listings = []string{"configuration error", "configuration warning", "a stored PBX gets no calls"}

// monitor is what the alarms and the log remember.
type monitor struct {
	log       *logging.Queue
	routeless atomic.Uint64

	// These belong to the goroutine that surveys.
	shed     rise
	nextWalk time.Time
}

func (m *monitor) open(log *slog.Logger) *slog.Logger {
	m.log = logging.Open(log.Handler(), listings...)
	return m.log.Logger()
}

func (m *monitor) close() { m.log.Close() }

// survey looks for the faults that are too dear to look for at every review.
func (n *Node) survey(now time.Time) {
	var shed uint64
	if n.onShards(func(s *shard) { shed += s.Counts().Refused[causeOverloaded] }) == nil {
		n.monitor.reviewOverload(n.alarms, shed, now)
	}
	n.monitor.reviewRoutes(n.alarms, n.state.Config().PBXs, now)
}

func (m *monitor) reviewOverload(alarms *alarm.Board, shed uint64, now time.Time) {
	if m.shed.isWithin(overloadAlarmTime, shed, now) {
		alarms.Raise(alarm.Overload, fmt.Sprintf("the node falls behind, and has refused %d new requests with 503 since the start; give it more cores or less traffic", shed))
	} else {
		alarms.Clear(alarm.Overload)
	}
}

func (m *monitor) reviewRoutes(alarms *alarm.Board, pbxs *pbx.Index, now time.Time) {
	if now.Before(m.nextWalk) {
		return
	}
	m.nextWalk = now.Add(time.Duration(pbxs.Len()) * pausePerPBX)
	first, count := findRouteless(pbxs, now)
	m.routeless.Store(uint64(count))
	if count == 0 {
		alarms.Clear(alarm.PBXNoRoute)
		return
	}
	names := strings.Join(first, ", ")
	if count > len(first) {
		names += fmt.Sprintf(" and %d more", count-len(first))
	}
	alarms.Raise(alarm.PBXNoRoute, fmt.Sprintf(`every route to %s is blocked, in error guard or deregistered; "trunkline routes" says which`, names))
}

// findRouteless counts the PBXs with no route, and returns the ids that sort first.
func findRouteless(pbxs *pbx.Index, now time.Time) (first []string, count int) {
	for profile := range pbxs.All() {
		if profile.Blocked || hasRoute(profile, now) {
			continue
		}
		count++
		if i, _ := slices.BinarySearch(first, profile.ID); i < maxNamedPBXs {
			first = slices.Insert(first[:min(len(first), maxNamedPBXs-1)], i, profile.ID)
		}
	}
	return first, count
}

// hasRoute trusts a dynamic route of which nothing is known, as after a start: a call would ask the S-CSCF.
func hasRoute(profile *pbx.Profile, now time.Time) bool {
	for i := range profile.Routes {
		r := &profile.Routes[i]
		deregistered := profile.Dynamic && r.State.Registration.Load() != nil && !r.Registered(now)
		if !r.Blocked && !deregistered && !route.Guarded(r, now) {
			return true
		}
	}
	return false
}

// reviewPeers tells of a lost reserve. The loss of all peers has an alarm of its own.
func reviewPeers(alarms *alarm.Board, kind alarm.Kind, peers []diameter.PeerStatus) {
	var faults []string
	working := false
	for _, peer := range peers {
		switch {
		case peer.Up && peer.Silent:
			faults = append(faults, fmt.Sprintf("%v is connected and answers no request", peer.Address))
		case peer.Up:
			working = true
		case peer.Cause != nil: // or else it is still being connected to
			faults = append(faults, fmt.Sprintf("%v is down: %v", peer.Address, peer.Cause))
		}
	}
	if working && len(faults) > 0 {
		alarms.Raise(kind, "another peer carries on, but "+strings.Join(faults, "; "))
	} else {
		alarms.Clear(kind)
	}
}
