package cluster

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/sim/redistest"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/txn"
)

const someCall txn.Token = 0x1234567890abcdef

// newWorker returns a cluster with no shards, whose exchanges the test makes.
func newWorker(t *testing.T) (*Cluster, *redistest.Server) {
	t.Parallel()
	server := redistest.Start(t)
	node, err := config.Load(fileHolding(t, "domain: ims.example\nsip: {listen: 'udp://127.0.0.1'}\ncluster: {node: st1, lease: 1m, redis: '"+server.URL()+"'}"))
	if err != nil {
		t.Fatal(err)
	}
	c := New(Options{State: state.New(node, time.Now())})
	t.Cleanup(c.redis.close)
	firstReply(t, c)
	return c, server
}

func firstReply(t *testing.T, c *Cluster) reply {
	t.Helper()
	replies, _, err := c.insist(false)
	if err != nil {
		t.Fatal(err)
	}
	return replies[0]
}

func addSave(c *Cluster) {
	c.buckets[0].changes.add("save", someCall, "also", "0", "60000", "image", "")
}

func expectNoCall(t *testing.T, server *redistest.Server) {
	t.Helper()
	if keys := server.Do("keys", "*:call:*"); keys != "" {
		t.Errorf("Redis has %s", keys)
	}
}

func TestAnOvertakenExchangeDoesNothing(t *testing.T) {
	c, server := newWorker(t)
	firstReply(t, c)
	c.exchanges = 0
	addSave(c)
	if _, err := c.exchange(false); err == nil {
		t.Error("the exchange was answered")
	}
	expectNoCall(t, server)
}

func TestLostDataIsNoticedThoughTheFirstReplyIsLost(t *testing.T) {
	c, server := newWorker(t)
	before := firstReply(t, c).since
	if since := firstReply(t, c).since; since != before {
		t.Errorf("since went from %s to %s with nothing lost", before, since)
	}
	server.Do("flushall")
	firstReply(t, c)
	if firstReply(t, c).since == before {
		t.Error("the loss went unnoticed")
	}
}

func TestALossOnAnEarlierPageFencesASave(t *testing.T) {
	c, server := newWorker(t)
	const post = "for i = 1, 3000 do redis.call('XADD', KEYS[1], '*', 'kind', 'lost', 'tag', i == 1 and ARGV[1] or i, 'text', '') end"
	server.Do("eval", post, "1", c.buckets[0].prefix+"inbox:st1", tagText(someCall))
	addSave(c)
	if letters := firstReply(t, c).letters; len(letters) != 3000 {
		t.Errorf("%d letters were read, want 3000", len(letters))
	}
	expectNoCall(t, server)
}

func TestAnOvertakenCountIsIgnored(t *testing.T) {
	c, server := newWorker(t)
	prefix := c.buckets[0].prefix
	for _, trip := range []int{2, 1} {
		args := strings.Fields(prefix + " " + c.run + " 0 " + strconv.Itoa(trip) + " -1 -1 -1")
		if _, err := c.redis.run(admissionScript, []invocation{{prefix + "pbx:acme", append(args, "", strconv.Itoa(trip))}}); err != nil {
			t.Fatal(err)
		}
	}
	if share := server.Do("hvals", prefix+"pbx:acme"); share != "0 2" {
		t.Errorf("the share is %q, want that of the later trip", share)
	}
}
