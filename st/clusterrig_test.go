package st

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
	"github.com/trunkline-sip/trunkline/st/internal/sim/redistest"
)

const (
	clusterUp, clusterCalls, clusterLosses = "trunkline_cluster_up", "trunkline_cluster_calls", "trunkline_cluster_losses_total"
	takenBack, adopted                     = `trunkline_cluster_adoptions_total{how="restart"}`, `trunkline_cluster_adoptions_total{how="request"}`
)

// site is two nodes that share their peers, a Redis and a CDF.
type site struct {
	t          *testing.T
	one, other *rig
	redis      *redistest.Server
	url        string
	cdf        *cdf.CDF
}

// newSite starts no node, and no Redis.
func newSite(t *testing.T) *site {
	r := newRig(t, loopback)
	return &site{t: t, one: r, other: r.partner(), cdf: startCDF(t, cdf.Config{})}
}

func (s *site) withRedis() *site {
	s.redis = redistest.Start(s.t)
	s.url = s.redis.URL()
	return s
}

func (s *site) withNodes(edits ...string) *site {
	s.join(s.other, "st2", edits...)
	s.join(s.one, "st1", edits...)
	return s
}

func clusterSection(node, url string) string {
	return fmt.Sprintf("cluster: {node: %s, redis: %q, lease: 2s}\n", node, url)
}

func (s *site) edits(node string, more ...string) []string {
	return append(withSections(clusterSection(node, s.url)+strings.Replace(diameterSection, "st.", node+".", 1)+"charging: {"+peerList(s.cdf)+"}"), more...)
}

func (s *site) join(r *rig, node string, edits ...string) {
	s.t.Helper()
	r.start(s.edits(node, edits...)...).awaitMetric(clusterUp, 1)
}

// leave stops a node as SIGTERM does, and returns a rig for its next start.
func (r *rig) leave() *rig {
	r.t.Helper()
	r.Drain(r.t.Context())
	must(r.t, r.Close())
	contains(r.t, r.logs.String(), "left the cluster")
	next := r.partner()
	next.dir = r.dir
	return next
}

// charged stops both nodes, and requires so many whole sessions, each with one Stop.
func (s *site) charged(sessions int) {
	s.t.Helper()
	s.one.awaitRecords(s.cdf, cdf.Stop, sessions)
	for _, r := range []*rig{s.one, s.other} {
		if r.Node != nil {
			r.awaitMetric(clusterCalls, 0)
			equal(s.t, "the open legs", r.metric("trunkline_charging_legs_active"), 0)
			must(s.t, r.Close())
		}
	}
	numbers, stops := map[string]bool{}, map[string]int{}
	for _, record := range s.cdf.Records() { // those of two nodes come in any order
		key := fmt.Sprint(record.SessionID, " ", record.Number)
		if numbers[key] && !record.Retransmitted {
			s.t.Errorf("record %s came twice", key)
		}
		if record.Type == cdf.Stop && !numbers[key] {
			stops[record.SessionID]++
		}
		numbers[key] = true
	}
	equal(s.t, "the sessions with a Stop", len(stops), sessions)
	for id, count := range stops {
		equal(s.t, "the Stops of "+id, count, 1)
		equal(s.t, "the Start of "+id, numbers[id+" 0"], true)
	}
}

// keys returns those of a kind that Redis has.
func (s *site) keys(kind string) []string { return strings.Fields(s.redis.Do("keys", "*}:"+kind+":*")) }

// awaitRedis looks seldom, as each look is a process.
func (s *site) awaitRedis(what string, done func() bool) {
	s.t.Helper()
	await(s.t, what, func() bool {
		if done() {
			return true
		}
		time.Sleep(50 * time.Millisecond)
		return false
	})
}

func (s *site) awaitKeys(kind string, count int) []string {
	s.t.Helper()
	s.awaitRedis(fmt.Sprint(count, " keys of kind ", kind), func() bool { return len(s.keys(kind)) == count })
	return s.keys(kind)
}

// party is one end of an answered call.
type party struct {
	*sim.LivePeer
	t            *testing.T
	far          *party
	dialog       []string
	sent, gotten int // CSeqs
}

// connect makes a call through the node, up to the 200 that the caller has yet to acknowledge.
func (r *rig) connect() (caller, callee *party) {
	r.t.Helper()
	r.chosen()
	r.core.Request("INVITE", acmeNumber)
	invite := r.pbx.Expect("INVITE")
	reply, answer := r.pbx.Reply(invite, parser.StatusOK), r.core.Expect("200")
	newParty := func(peer *sim.LivePeer, m *sim.LiveMessage, local, remote string) *party {
		return &party{LivePeer: peer, t: r.t, sent: 1, dialog: []string{"From: " + m.Header(local), "To: " + m.Header(remote), "Call-ID: " + m.Header("Call-ID")}}
	}
	caller, callee = newParty(r.core, answer, "From", "To"), newParty(r.pbx, reply, "To", "From")
	caller.far, callee.far = callee, caller
	callee.check(invite)
	return caller, callee
}

// keptCall makes a call through the node, and waits for its checkpoint.
func (r *rig) keptCall() (caller, callee *party) {
	r.t.Helper()
	before := r.metric(clusterCalls)
	caller, callee = r.connect()
	caller.acknowledge(r)
	r.awaitMetric(clusterCalls, before+1)
	return caller, callee
}

func (p *party) send(method string, via *rig) {
	p.t.Helper()
	if via.chosen(); method != "ACK" {
		p.sent++
	}
	p.Request(method, "sip:"+p.Node.String(), append([]string{fmt.Sprint("CSeq: ", p.sent, " ", method)}, p.dialog...)...)
}

// check requires a request to be in the party's dialog, with a CSeq that has risen.
func (p *party) check(req *sim.LiveMessage) {
	p.t.Helper()
	number, err := strconv.Atoi(strings.Fields(req.Header("CSeq"))[0])
	must(p.t, err)
	if number <= p.gotten {
		p.t.Errorf("%s got CSeq %d after %d", p.Name, number, p.gotten)
	}
	p.gotten = number
	equal(p.t, "the Call-ID", "Call-ID: "+req.Header("Call-ID"), p.dialog[2])
	equal(p.t, "the From", "To: "+req.Header("From"), p.dialog[1])
}

func (p *party) acknowledge(via *rig) {
	p.t.Helper()
	p.send("ACK", via)
	p.far.Expect("ACK")
}

func (p *party) reinvite(via *rig) {
	p.t.Helper()
	p.send("INVITE", via)
	p.far.check(p.far.Accept("INVITE"))
	p.Expect("200")
	p.acknowledge(via)
}

func (p *party) hangUp(via *rig) {
	p.t.Helper()
	p.send("BYE", via)
	p.far.check(p.far.Accept("BYE"))
	p.Expect("200")
}
