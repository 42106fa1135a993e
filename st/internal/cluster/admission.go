package cluster

import (
	"context"
	_ "embed" // for the script
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
)

const (
	// rulingPatience is how long a call waits for Redis before the node's own count decides.
	rulingPatience = 250 * time.Millisecond
	// maxQuestions bounds the queue. A call that finds it full is counted by the node alone.
	maxQuestions = 1 << 14
	// questionsPerTrip bounds the PBXs and calls in one round trip.
	questionsPerTrip = 512
	// shareRenewal is well within the day for which admission.lua keeps a share.
	shareRenewal = time.Hour
	// limitCheck is how soon a limit that a PBX has been given holds over the cluster.
	limitCheck = time.Second
)

//go:embed admission.lua
var admissionText string

var admissionScript = newScript(admissionText)

// question asks for a place, or only says that a PBX's share has changed. With no profile it is a nudge.
type question struct {
	profile   *pbx.Profile
	asks      bool
	direction admission.Direction
	waiter    park.Waiter
}

// admissions is the worker that keeps the counts. It has one round trip under way
// at a time, and lets the loops count what was granted before it makes the next.
type admissions struct {
	cluster   *Cluster
	questions chan question
	tellAll   atomic.Bool // Redis may lack any of our shares

	trips            uint64
	told             map[*pbx.State]*pbx.Profile // those with calls that Redis may be counting
	index            *pbx.Index                  // as last checked for limits
	checked, renewed time.Time
}

func (a *admissions) init(c *Cluster) {
	a.cluster, a.questions, a.told = c, make(chan question, maxQuestions), map[*pbx.State]*pbx.Profile{}
}

func (a *admissions) enqueue(q question) bool {
	select {
	case a.questions <- q:
		return true
	default:
		a.tellAll.Store(true)
		return false
	}
}

// nudge has the worker look at what it does by itself.
func (a *admissions) nudge() {
	if len(a.questions) == 0 {
		a.enqueue(question{})
	}
}

func (a *admissions) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case first := <-a.questions:
			batch := []question{first}
			for len(batch) < questionsPerTrip && len(a.questions) > 0 {
				batch = append(batch, <-a.questions)
			}
			a.answer(append(batch, a.overdue()...))
		}
	}
}

// overdue returns the shares that Redis may lack.
func (a *admissions) overdue() (all []question) {
	if a.cluster.link.Load() != up {
		return nil
	}
	index, now := a.cluster.State.Config().PBXs, time.Now()
	everything := a.tellAll.Swap(false) || now.Sub(a.renewed) > shareRenewal
	if !everything && (index == a.index || now.Sub(a.checked) < limitCheck) {
		return nil
	}
	if a.index, a.checked = index, now; everything {
		a.renewed = now
		for _, profile := range a.told {
			all = append(all, question{profile: profile})
		}
	}
	for profile := range index.All() {
		limited := profile.Admission.Limits(admission.Originating) || profile.Admission.Limits(admission.Terminating)
		if limited && a.told[profile.State] == nil && profile.State.Share.Calls() != [2]uint32{} {
			all = append(all, question{profile: profile})
		}
	}
	return all
}

// inquiry is the questions about one PBX.
type inquiry struct {
	profile *pbx.Profile
	asking  []question
	calls   [2]uint32 // the share that Redis is told
}

func (a *admissions) answer(questions []question) {
	var inquiries []*inquiry
	byState := map[*pbx.State]*inquiry{}
	for _, q := range questions {
		if q.profile == nil {
			continue
		}
		one := byState[q.profile.State]
		if one == nil {
			one = &inquiry{profile: q.profile}
			inquiries, byState[q.profile.State] = append(inquiries, one), one
		}
		if q.asks { // by the limits of the latest call
			one.profile, one.asking = q.profile, append(one.asking, q)
		}
	}
	for len(inquiries) > 0 {
		some := inquiries[:min(len(inquiries), questionsPerTrip)]
		inquiries = append(inquiries[len(some):], a.trip(some)...)
	}
}

// trip returns the PBXs for which Redis now counts a call that has gone.
func (a *admissions) trip(inquiries []*inquiry) (again []*inquiry) {
	c := a.cluster
	all := make([]invocation, len(inquiries))
	a.trips++
	for i, one := range inquiries {
		all[i] = a.invocation(one)
	}
	rulings := make([]string, len(inquiries))
	if c.link.Load() == up {
		replies, err := c.redis.run(admissionScript, all)
		for i := range replies {
			rulings[i], _ = replies[i].ToString()
			if one := inquiries[i]; one.calls == [2]uint32{} && !strings.Contains(rulings[i], "y") {
				delete(a.told, one.profile.State)
			} else {
				a.told[one.profile.State] = one.profile
			}
		}
		if err != nil {
			a.tellAll.Store(true)
		}
	}
	v := visits{}
	for i, one := range inquiries {
		for nth, q := range one.asking {
			s := c.shards[q.waiter.Shard]
			v.add(s, func(now time.Time) {
				if nth >= len(rulings[i]) {
					s.engine.Unpark(now, q.waiter.Ticket)
				} else if hasRoom := rulings[i][nth] == 'y'; !s.policy.Rule(s.engine, now, q.waiter.Ticket, hasRoom) && hasRoom {
					again = append(again, &inquiry{profile: one.profile})
				}
			})
		}
	}
	v.pay()
	return again
}

func (a *admissions) invocation(one *inquiry) invocation {
	p := one.profile
	calls, limits := p.State.Share.Tell(), p.Admission.Values()
	a.told[p.State], one.calls = p, calls
	prefix := a.cluster.buckets[xxhash.Sum64String(p.ID)%buckets].prefix
	args := []string{prefix, a.cluster.run}
	for _, number := range [...]int64{int64(calls[0]), int64(calls[1]), limits[0], limits[1], limits[2]} {
		args = append(args, strconv.FormatInt(number, 10))
	}
	directions := make([]byte, len(one.asking))
	for i, q := range one.asking {
		directions[i] = byte(q.direction)
	}
	return invocation{prefix + "pbx:" + p.ID, append(args, string(directions), strconv.FormatUint(a.trips, 10))}
}
