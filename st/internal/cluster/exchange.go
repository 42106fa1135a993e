package cluster

import (
	"cmp"
	_ "embed" // for the script
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/rueidis"

	"github.com/trunkline-sip/trunkline/st/internal/charging/recorder"
	"github.com/trunkline-sip/trunkline/txn"
)

// formatVersion is raised with that of any part of a checkpoint, so that a node
// leaves alone what a later release has written.
const formatVersion = 1

//go:embed exchange.lua
var exchangeText string

var exchangeScript = newScript(exchangeText)

var errStrangeReply = errors.New("the reply to the node's script makes no sense; it needs Redis 6.2 or later, or Valkey")

// bucket is the worker's state for one sixteenth of the calls.
type bucket struct {
	prefix string
	// Of this round. The questions go last, or one could fetch a call that is leaving.
	changes, questions operations

	// The last exchange that Redis has answered, and the first of those that it then had with no gap.
	heard uint64
	since string

	// The last letter that has been acted on, and that has been read in this round.
	cursor, read string
	// A letter stays in Redis until the spool knows what it said.
	settled, unsettled string
	mark               recorder.Mark

	scan    string      // how far the search for calls of ours has come, or "" if there is none
	recalls []txn.Token // those that it has found
}

// operation is one that exchange.lua makes on a call.
type operation struct {
	name string
	tag  txn.Token
	args []string
}

type operations []operation

func (o *operations) add(name string, tag txn.Token, args ...string) {
	*o = append(*o, operation{name, tag, args})
}

func (o *operations) appendTo(args []string) []string {
	for _, one := range *o {
		args = append(append(args, one.name, strconv.Itoa(1+len(one.args)), tagText(one.tag)), one.args...)
	}
	return args
}

// dropLost takes out the operations on calls that the letters report lost.
func (o *operations) dropLost(letters []letter) {
	lost := map[txn.Token]bool{}
	for _, one := range letters {
		lost[one.tag] = lost[one.tag] || one.kind == "lost"
	}
	*o = slices.DeleteFunc(*o, func(one operation) bool { return lost[one.tag] })
}

func tagText(tag txn.Token) string { return string(tag.Append(make([]byte, 0, 16))) }

func parseTag(text string) txn.Token { return txn.ParseToken([]byte(text)) }

// reply is what exchange.lua returns.
type reply struct {
	behind   bool   // no operation was carried out, as there is more to be heard first
	previous string // the run that Redis last heard of under our name
	since    string // it changes when Redis has lost data
	lapsed   bool   // our lease had run out
	cursor   string
	letters  []letter
	outcomes []outcome
	scan     string
	found    []string
}

// letter is one of lost, wanted, given and message.
type letter struct {
	kind string
	tag  txn.Token
	text string
}

// outcome is one of lost, absent, newer, busy, passed and claimed.
type outcome struct {
	kind  string
	asked txn.Token
	claim []string // the tag, affinity, number of claims, image and legs
}

// nameTaken says that another run holds the lease of our name.
type nameTaken struct{ by string }

func (e nameTaken) Error() string {
	name, _, _ := strings.Cut(e.by, "/")
	return fmt.Sprintf("another running node is named %s; give each its own cluster.node", name)
}

// exchange sends the operations of every bucket, and renews the lease unless the node is leaving.
func (c *Cluster) exchange(leaving bool) (replies [buckets]reply, err error) {
	c.exchanges++
	lease, takeover := strconv.FormatInt(c.lease.Milliseconds(), 10), "0"
	if leaving {
		lease = "0"
	}
	if c.mayTakeOver() {
		takeover = "1"
	}
	all := make([]invocation, buckets)
	var handled, scan [buckets]string
	for i := range c.buckets {
		b := &c.buckets[i]
		if b.unsettled != "" && c.Recorder.IsOnDisk(b.mark) {
			handled[i] = b.unsettled
		}
		if len(b.recalls) == 0 {
			scan[i] = b.scan
		}
		args := []string{
			b.prefix, c.run, lease, strconv.FormatUint(c.exchanges, 10), strconv.FormatUint(b.heard, 10),
			cmp.Or(b.read, b.cursor), handled[i], scan[i], takeover, strconv.Itoa(formatVersion),
		}
		all[i] = invocation{b.prefix + "lease:" + string(c.redis.settings.Node), b.questions.appendTo(b.changes.appendTo(args))}
	}
	messages, err := c.redis.run(exchangeScript, all)
	for i := range messages {
		if replies[i], err = readReply(messages[i]); err != nil {
			break
		}
		b := &c.buckets[i]
		if b.heard = c.exchanges; handled[i] != "" {
			b.settled, b.unsettled = b.unsettled, ""
		}
		if scan[i] == "" || replies[i].behind {
			replies[i].scan = ""
		}
	}
	return replies, err
}

func readReply(message rueidis.RedisMessage) (r reply, err error) {
	parts, _ := message.ToArray()
	text := func(i int) string { s, _ := parts[i].ToString(); return s }
	rows := func(i int, visit func([]string)) {
		list, _ := parts[i].ToArray()
		for _, item := range list {
			if row, _ := item.AsStrSlice(); len(row) >= 2 {
				visit(row)
			}
		}
	}
	switch {
	case len(parts) == 2:
		return r, nameTaken{text(1)}
	case len(parts) != 9:
		return r, errStrangeReply
	}
	lapsed, _ := parts[2].ToInt64()
	r = reply{behind: text(0) == "behind", previous: text(1), lapsed: lapsed != 0, cursor: text(3), scan: text(6), since: text(8)}
	rows(4, func(row []string) { r.letters = append(r.letters, letter{row[0], parseTag(row[1]), row[len(row)-1]}) })
	rows(5, func(row []string) { r.outcomes = append(r.outcomes, outcome{row[1], parseTag(row[0]), row[2:]}) })
	r.found, _ = parts[7].AsStrSlice()
	return r, nil
}
