package cluster

import (
	"context"
	"crypto/sha1" //nolint:gosec // Redis names scripts by it
	"encoding/hex"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/trunkline-sip/trunkline/st/internal/config"
)

// buckets is how many slots a cluster's keys are spread over. It is part of the format.
const buckets = 16

// connection is the node's way to Redis, for both workers.
type connection struct {
	settings *config.Cluster
	timeout  time.Duration
	client   atomic.Pointer[rueidis.Client] // nil until Redis has first been reached
}

func (c *connection) open() error {
	if c.client.Load() != nil {
		return nil
	}
	client, err := dial(c.settings, c.timeout)
	if err == nil {
		c.client.Store(&client)
	}
	return err
}

func (c *connection) close() {
	if client := c.client.Load(); client != nil {
		(*client).Close()
	}
}

// hashTags are what Redis Cluster picks each bucket's slot by. One falls in each
// sixteenth of the slots, so masters with equal ranges get equal numbers of buckets.
var hashTags = [buckets]string{"bd", "ai", "b9", "a0", "ba", "ah", "b8", "a1", "bb", "ak", "dh", "a2", "bc", "aj", "di", "a3"}

// prefix begins every key of a bucket.
func (c *connection) prefix(bucket int) string {
	return fmt.Sprintf("%s:{%s}:", c.settings.Name, hashTags[bucket])
}

type script struct{ text, hash string }

func newScript(text string) script {
	sum := sha1.Sum([]byte(text)) //nolint:gosec // as above
	return script{text, hex.EncodeToString(sum[:])}
}

// invocation is one run of a script. Every key that it touches is in the slot of key.
type invocation struct {
	key  string
	args []string
}

// run makes the invocations in one round trip, or in two if a server lacks the script.
func (c *connection) run(s script, all []invocation) ([]rueidis.RedisMessage, error) {
	client := *c.client.Load()
	ctx, cancel := context.WithTimeout(context.Background(), c.timeout)
	defer cancel()
	commands := make(rueidis.Commands, len(all))
	for i, one := range all {
		commands[i] = client.B().Evalsha().Sha1(s.hash).Numkeys(1).Key(one.key).Arg(one.args...).Build()
	}
	results := client.DoMulti(ctx, commands...)

	var unknown []int
	commands = nil
	for i, result := range results {
		if fault, ok := rueidis.IsRedisErr(result.Error()); ok && fault.IsNoScript() {
			unknown = append(unknown, i)
			commands = append(commands, client.B().Eval().Script(s.text).Numkeys(1).Key(all[i].key).Arg(all[i].args...).Build())
		}
	}
	if len(commands) > 0 {
		for i, result := range client.DoMulti(ctx, commands...) {
			results[unknown[i]] = result
		}
	}

	replies := make([]rueidis.RedisMessage, len(all))
	for i, result := range results {
		var err error
		if replies[i], err = result.ToMessage(); err != nil {
			return nil, fmt.Errorf("%v: %w", c.settings.Redis, err)
		}
	}
	return replies, nil
}
