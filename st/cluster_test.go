package st

import (
	"context"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
	simhss "github.com/trunkline-sip/trunkline/st/internal/sim/hss"
	"github.com/trunkline-sip/trunkline/st/internal/sim/redistest"
)

func TestClusterARestartedNodeTakesItsCallsBack(t *testing.T) {
	s := newSite(t).withRedis()
	s.join(s.one, "st1")
	caller, _ := s.one.keptCall()
	young, callee := s.one.connect() // it has no checkpoint yet
	young.acknowledge(s.one)
	ringing := s.one.core.Request("INVITE", acmeNumber)
	invite := s.one.pbx.Expect("INVITE")
	s.one.pbx.Ring(invite, s.one.core)

	drained := s.one.drain(t.Context())
	s.one.core.Refused(ringing, parser.StatusServiceUnavailable)
	s.one.pbx.Accept("CANCEL")
	s.one.pbx.Reject(invite, parser.StatusRequestTerminated)
	<-drained
	s.one = s.one.leave()
	s.join(s.one, "st1", "start: unlocked", "start: locked")
	s.one.awaitMetric(takenBack, 2)
	equal(t, "the Stops so far", s.cdf.Count(cdf.Stop), 0)
	caller.reinvite(s.one)
	callee.reinvite(s.one)
	caller.hangUp(s.one)
	callee.hangUp(s.one)
	s.charged(2)
	s.awaitKeys("call", 0)
	s.awaitKeys("also", 0)
}

func TestClusterAnyRequestAdoptsACall(t *testing.T) {
	s := newSite(t).withRedis().withNodes()
	var ends [4]*party
	for i := range ends {
		caller, callee := s.one.connect()
		caller.acknowledge(s.one)
		ends[i] = []*party{caller, callee}[i%2]
	}
	s.one = s.one.leave()
	ends[0].hangUp(s.other)
	ends[1].hangUp(s.other)
	ends[2].reinvite(s.other)
	ends[3].reinvite(s.other)
	equal(t, "the adoptions", s.other.metric(adopted), 4)

	s.join(s.one, "st1") // its spool must close none of them
	ends[2].far.hangUp(s.other)
	ends[3].far.hangUp(s.one)
	equal(t, "the calls taken back", s.one.metric(takenBack), 0)
	s.charged(4)
}

// handOver moves a call between two live nodes, there and back.
func (s *site) handOver(caller, callee *party) {
	s.t.Helper()
	caller.reinvite(s.other)
	s.one.awaitMetric(clusterLosses, 1)
	callee.reinvite(s.one)
	s.other.awaitMetric(clusterLosses, 1)
	s.one = s.one.leave()
	callee.hangUp(s.other)
	s.charged(1)
}

func TestClusterALiveOwnerHandsOver(t *testing.T) {
	s := newSite(t).withRedis().withNodes()
	s.handOver(s.one.keptCall())
}

func TestClusterOnRedisCluster(t *testing.T) {
	s := newSite(t)
	s.url = redistest.StartCluster(t)
	s.handOver(s.withNodes().one.keptCall())
}

func TestClusterOnSentinelAcrossAFailover(t *testing.T) {
	s := newSite(t)
	url, set := redistest.StartSentinel(t)
	s.url = url
	caller, callee := s.withNodes().one.keptCall()
	set.FailOver()
	s.redis = set.Master
	s.redis.Do("flushall") // whatever the replica had, the nodes must write it again
	s.awaitRejoined(1)
	s.handOver(caller, callee)
}

func (s *site) awaitRejoined(calls int) {
	s.t.Helper()
	s.awaitKeys("lease", 2*16)
	s.awaitKeys("call", calls)
	s.one.awaitMetric(clusterUp, 1)
	s.other.awaitMetric(clusterUp, 1)
}

func TestClusterAnACKIsPassedToTheOwner(t *testing.T) {
	s := newSite(t).withRedis().withNodes()
	caller, _ := s.one.connect()
	s.one.awaitMetric(clusterCalls, 1)
	caller.acknowledge(s.other)
	equal(t, "the adoptions", s.other.metric(adopted), 0)
	caller.hangUp(s.one)
	s.charged(1)
}

func TestClusterGoesOnWithoutRedis(t *testing.T) {
	for name, outage := range map[string][2]func(*redistest.Server){
		"killed": {(*redistest.Server).Kill, (*redistest.Server).Restart},
		"paused": {(*redistest.Server).Pause, (*redistest.Server).Resume},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t).withRedis().withNodes(limitOf(5)...)
			old, _ := s.one.keptCall()
			ended, _ := s.one.keptCall()
			outage[0](s.redis)
			ended.hangUp(s.one)
			young, _ := s.one.connect()
			young.acknowledge(s.one)
			s.one.awaitAlarmIDs("cluster_unavailable")
			s.other.awaitAlarmIDs("cluster_unavailable")
			s.one.awaitRecords(s.cdf, cdf.Stop, 1)
			old.send("BYE", s.other)
			old.Expect("503")

			outage[1](s.redis)
			s.one.awaitAlarmIDs("")
			s.one.awaitMetric(clusterCalls, 2)
			s.awaitRejoined(2)
			s.awaitShares("0 2")
			old.hangUp(s.other)
			young.hangUp(s.other)
			s.awaitKeys("pbx", 0)
			s.charged(3)
		})
	}
}

func TestClusterAStaleReplicaBringsNoCallBack(t *testing.T) {
	s := newSite(t).withRedis().withNodes()
	ended, _ := s.one.keptCall()
	moved, _ := s.other.keptCall()
	s.redis.Do("eval", "redis.call('SELECT', 0) for _, k in ipairs(redis.call('KEYS', '*')) do redis.call('COPY', k, k, 'DB', 1) end", "0")
	s.redis.Do("-n", "1", "eval", "for _, k in ipairs(redis.call('KEYS', '*:lease:st2')) do redis.call('DEL', k) end", "0")
	s.other = s.other.leave()
	moved.reinvite(s.one)
	ended.hangUp(s.one)
	s.one.awaitRecords(s.cdf, cdf.Stop, 1)

	s.redis.Do("swapdb", "0", "1")
	key := s.awaitKeys("call", 1)[0]
	s.awaitRedis("the call to be st1's again", func() bool { return strings.HasPrefix(s.redis.Do("hget", key, "owner"), "st1/") })
	moved.hangUp(s.one)
	equal(t, "the losses", s.one.metric(clusterLosses), 0)
	s.charged(2)
}

func limitOf(calls int) []string {
	return []string{"routes:", fmt.Sprintf("admission: {total: %d}\nroutes:", calls)}
}

// awaitShares waits for what the nodes have told Redis of the PBX's calls.
func (s *site) awaitShares(want string) {
	s.t.Helper()
	key := s.awaitKeys("pbx", 1)[0]
	s.awaitRedis("the shares to be "+want, func() bool { return s.redis.Do("hvals", key) == want })
}

// denied makes a call that the cluster denies. One that a busy machine left to the node alone is made again.
func (r *rig) denied(outcome func(invite *sim.LiveMessage)) {
	r.t.Helper()
	const local, denied = `trunkline_cluster_admissions_total{result="local"}`, `trunkline_cluster_admissions_total{result="denied"}`
	r.chosen()
	for range 10 {
		locals, denials := r.metric(local), r.metric(denied)
		invite := r.core.Request("INVITE", acmeNumber)
		await(r.t, "a ruling", func() bool { return r.metric(local) > locals || r.metric(denied) > denials })
		if r.metric(denied) > denials {
			outcome(invite)
			return
		}
		r.pbx.Reject(r.pbx.Expect("INVITE"), parser.StatusDecline)
		r.core.Refused(invite, parser.StatusDecline)
	}
	r.t.Fatal("the cluster never ruled")
}

func (r *rig) isBusy() {
	r.t.Helper()
	r.denied(func(invite *sim.LiveMessage) { r.core.Refused(invite, parser.StatusBusyHere) })
}

func TestClusterALimitHoldsOverBothNodes(t *testing.T) {
	s := newSite(t).withRedis().withNodes(limitOf(2)...)
	first, _ := s.one.keptCall()
	second, _ := s.other.keptCall()
	s.awaitShares("0 1\n0 1")
	s.one.isBusy()
	s.other.isBusy()

	first.reinvite(s.other) // its place moves with it
	s.awaitShares("0 2")
	s.one.reload(s.edits("st1", "routing:", "admission: {count_diverted: false}\nrouting:", "routes:", `admission: {total: 2}
diversion: {rules: [{id: desk, when: [busy], target: "tel:+46705559999"}]}
routes:`)...)
	s.one.denied(func(*sim.LiveMessage) { contains(t, s.one.core.Expect("INVITE").URI, "+46705559999", "cause=486") })

	second.hangUp(s.other)
	first.hangUp(s.other)
	s.awaitKeys("pbx", 0)
}

func TestClusterALimitAddedLaterCountsTheCallsThatAreUp(t *testing.T) {
	s := newSite(t).withRedis().withNodes()
	caller, _ := s.one.keptCall()
	equal(t, "the counts of a PBX with no limit", len(s.keys("pbx")), 0)
	s.one.reload(s.edits("st1", limitOf(1)...)...)
	s.other.reload(s.edits("st2", limitOf(1)...)...)
	s.awaitShares("0 1")
	s.other.isBusy()
	caller.hangUp(s.one)
	s.awaitKeys("pbx", 0)
	s.other.keptCall()
}

func TestClusterANameUsedTwice(t *testing.T) {
	s := newSite(t).withRedis()
	short := strings.NewReplacer("lease: 2s", "lease: 500ms")
	s.join(s.one, "st1")
	caller, _ := s.one.keptCall()
	edits := s.edits("st1")
	s.other.start(edits[0], short.Replace(edits[1]))
	await(t, "the alarm", func() bool {
		alarms, err := s.other.client().Alarms(t.Context())
		return err == nil && strings.Contains(fmt.Sprint(alarms), "another running node is named st1")
	})
	s.other.call(s.other.pbx).HangUp()
	equal(t, "the twin's calls", s.other.metric(takenBack), 0)
	caller.hangUp(s.one)
	s.charged(2)
}

func TestClusterACheckpointThatCannotBeUsed(t *testing.T) {
	const shorten = "local i = redis.call('HGET', KEYS[1], 'image') redis.call('HSET', KEYS[1], 'image', string.sub(i, 1, #i - 20))"
	for name, test := range map[string]struct {
		script, status string
		left, stops    int
	}{
		"gone":          {"redis.call('DEL', KEYS[1])", "481", 0, 0},
		"later version": {"redis.call('HSET', KEYS[1], 'version', 2)", "503", 1, 0},
		"no fields":     {"redis.call('HDEL', KEYS[1], 'version', 'also', 'image', 'legs') redis.call('HSET', KEYS[1], 'claims', 'x')", "481", 0, 0},
		"cut short":     {shorten, "481", 0, 1},
		"garbled":       {"redis.call('HSET', KEYS[1], 'image', 'x')", "481", 0, 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t).withRedis().withNodes()
			caller, _ := s.one.keptCall()
			s.one = s.one.leave()
			s.redis.Do("eval", test.script, "1", s.keys("call")[0])
			caller.send("BYE", s.other)
			equal(t, "Retry-After", caller.Expect(test.status).Header("Retry-After"), "")
			s.awaitKeys("call", test.left)
			s.other.awaitRecords(s.cdf, cdf.Stop, test.stops)
			s.other.awaitMetric("trunkline_charging_legs_active", 0)
			equal(t, "the adoptions", s.other.metric(adopted), 0)
			equal(t, "the alarms", s.other.alarmIDs(), "")
		})
	}
}

func TestClusterAdoptionFetchesTheProfile(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	r.seed(r.sim, r.acmeDoc())
	url, other := redistest.Start(t).URL(), &hssRig{rig: r.partner(), sim: r.sim}
	other.serve("", "host: st.", "host: st2.", "profiles:", clusterSection("st2", url)+"profiles:").awaitMetric(clusterUp, 1)
	r.serve("", "profiles:", clusterSection("st1", url)+"profiles:").awaitMetric(clusterUp, 1)
	caller, callee := r.keptCall()
	r.leave()
	equal(t, "the cached PBXs", other.metric("trunkline_pbxs"), 0)
	callee.reinvite(other.rig)
	other.awaitMetric("trunkline_pbxs", 1)
	caller.hangUp(other.rig)
}

func (r *rig) drain(ctx context.Context) <-chan struct{} {
	done := make(chan struct{})
	go func() { r.Drain(ctx); close(done) }()
	return done
}

func TestDrainWaitsForTheLastCall(t *testing.T) {
	for name, start := range map[string]func(*testing.T) *rig{
		"no cluster": func(t *testing.T) *rig { return startRig(t) },
		"a Redis that never answers": func(t *testing.T) *rig {
			silent, err := net.Listen("tcp", "127.0.0.1:0")
			must(t, err)
			t.Cleanup(func() { silent.Close() })
			r := startRig(t, withSections(clusterSection("st1", "redis://"+silent.Addr().String()))...)
			r.awaitAlarmIDs("cluster_unavailable")
			return r
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			caller, callee := r.connect()
			caller.acknowledge(r)
			drained := r.drain(t.Context())
			r.awaitLog("draining")
			r.core.Refused(r.core.Request("INVITE", acmeNumber), parser.StatusServiceUnavailable)
			callee.reinvite(r)
			select {
			case <-drained:
				t.Error("the drain ended before the call")
			default:
			}
			caller.hangUp(r)
			<-drained
		})
	}
}
