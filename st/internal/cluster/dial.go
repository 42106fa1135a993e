package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/redis/rueidis"

	"github.com/trunkline-sip/trunkline/st/internal/config"
)

const (
	connectionBuffer = 64 << 10
	// topologyInterval bounds how long a failover goes unnoticed when its announcement is missed.
	topologyInterval = 2 * time.Second
	maxRedirections  = 4
)

// dial connects to one server, to the master that sentinels name, or to a Redis
// Cluster. Each step of making a connection, now or later, may take timeout.
//
// The client reconnects and follows failovers by itself. It never sends a command
// again, except where a Redis Cluster redirects it. A command whose context ended
// may still run, so its arguments must not be reused.
func dial(settings *config.Cluster, timeout time.Duration) (rueidis.Client, error) {
	client, err := rueidis.NewClient(clientOptions(settings, timeout))
	if err != nil {
		return nil, dialError(settings, err)
	}
	client = punctual{client}
	if err := checkServer(client, timeout); err != nil {
		client.Close()
		return nil, dialError(settings, err)
	}
	return client, nil
}

func clientOptions(settings *config.Cluster, timeout time.Duration) rueidis.ClientOption {
	url := &settings.Redis
	// KeepAlive is also how long a connection may be silent before it gets a PING.
	dialer := net.Dialer{Timeout: timeout, KeepAlive: time.Second}
	return rueidis.ClientOption{
		InitAddress: slices.Clone(url.Addresses),
		Username:    url.User,
		Password:    string(settings.Password()),
		SelectDB:    url.Database,
		TLSConfig:   settings.TLS.Config, // with no ServerName, so each server is checked against its own address
		Dialer:      dialer,
		Sentinel: rueidis.SentinelOption{
			MasterSet:               url.Sentinel.MasterSet,
			Username:                url.Sentinel.User,
			Password:                string(url.Sentinel.Password),
			TLSConfig:               settings.TLS.Config,
			Dialer:                  dialer,
			TopologyRefreshInterval: topologyInterval,
		},
		ClusterOption: rueidis.ClusterOption{ShardsRefreshInterval: topologyInterval, MaxMovedRedirections: maxRedirections},

		ClientSetInfo:       rueidis.DisableClientSetInfo,
		DisableCache:        true,
		DisableRetry:        true,
		AlwaysPipelining:    true,        // or one late reply would cost the connection
		PipelineMultiplex:   -1,          // one connection to each server
		BlockingPipeline:    -1,          // even for a long batch
		ConnWriteTimeout:    2 * timeout, // a PING that takes longer ends the connection
		ReadBufferEachConn:  connectionBuffer,
		WriteBufferEachConn: connectionBuffer,
	}
}

// checkServer refuses what rueidis takes for a plain server although no write to it would work.
func checkServer(client rueidis.Client, timeout time.Duration) error {
	if client.Mode() != rueidis.ClientModeStandalone {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	reply := client.Do(ctx, client.B().Hello().Build())
	if err := reply.NonRedisError(); err != nil {
		return err
	}
	hello, _ := reply.AsMap() // a proxy may not know HELLO
	says := func(key, want string) bool {
		value := hello[key]
		text, _ := value.ToString()
		return text == want
	}
	switch {
	case says("mode", "sentinel"):
		return errors.New("this is a sentinel; add ?master_set=NAME to cluster.redis")
	case says("mode", "cluster"):
		return errors.New("this is a Redis Cluster, and the user may not read its slots; allow it +cluster|slots +cluster|shards")
	case says("role", "replica"):
		return errors.New("this is a replica; name its master, or its sentinels, in cluster.redis")
	}
	return nil
}

// dialError hides the passwords, which a server repeats if it does not know the command that carried them.
func dialError(settings *config.Cluster, err error) error {
	cause, _, _ := strings.Cut(err.Error(), ", with args beginning with")
	return fmt.Errorf("%v: %s", settings.Redis, cause)
}

// punctual returns from Do and DoMulti as soon as the context ends. By itself rueidis
// overlooks the context while another goroutine connects, and while its queue is full.
type punctual struct{ rueidis.Client }

func (p punctual) Do(ctx context.Context, command rueidis.Completed) rueidis.RedisResult {
	if result, done := within(ctx, func() rueidis.RedisResult { return p.Client.Do(ctx, command) }); done {
		return result
	}
	return rueidis.NewErrorResult(ctx.Err())
}

func (p punctual) DoMulti(ctx context.Context, commands ...rueidis.Completed) []rueidis.RedisResult {
	own := slices.Clone(commands) // it may be read after the return
	if results, done := within(ctx, func() []rueidis.RedisResult { return p.Client.DoMulti(ctx, own...) }); done {
		return results
	}
	return slices.Repeat([]rueidis.RedisResult{rueidis.NewErrorResult(ctx.Err())}, len(commands))
}

// lastWord is how long rueidis has, once a context has ended, to hand in the
// replies of those servers of a Redis Cluster that did answer.
const lastWord = 10 * time.Millisecond

func within[T any](ctx context.Context, call func() T) (result T, done bool) {
	finished := make(chan T, 1)
	go func() { finished <- call() }()
	select {
	case result = <-finished:
		return result, true
	case <-ctx.Done():
	}
	select {
	case result = <-finished:
		return result, true
	case <-time.After(lastWord):
		return result, false
	}
}
