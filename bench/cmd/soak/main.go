// Command soak runs mixed traffic through a real node on loopback, and checks
// that the node neither grows nor keeps anything. docs/testing.md has its rules.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"time"
)

type options struct {
	binary       string
	duration     time.Duration
	rate, shards int
	loss         float64
	seed         uint64
	cluster      bool
}

// maxLoss leaves a transaction less than one chance in a million of timing out.
const maxLoss = 0.05

func main() {
	var o options
	flag.StringVar(&o.binary, "trunkline", "bin/trunkline", "the `program` to test")
	flag.DurationVar(&o.duration, "duration", 20*time.Minute, "how long new calls are made")
	flag.IntVar(&o.rate, "rate", 300, "new calls a second")
	flag.IntVar(&o.shards, "shards", 4, "the node's event loops")
	flag.Float64Var(&o.loss, "loss", 0.02, "the `share` of datagrams that are lost, and of those that are sent twice")
	flag.Uint64Var(&o.seed, "seed", 1, "decides the calls, the loss and the changes")
	flag.BoolVar(&o.cluster, "cluster", false, "put the node in a cluster, with a redis-server that now and then crashes")
	flag.Parse()
	runtime.GOMAXPROCS(1) // more would only spend time in waking each other
	if err := run(o); err != nil {
		fmt.Println("FAIL:", err)
		os.Exit(1)
	}
}

func run(o options) (err error) {
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("%q is not a flag", flag.Arg(0))
	case o.duration < time.Second || o.rate < 1 || o.shards < 1:
		return errors.New("-duration is at least 1s, and -rate and -shards at least 1")
	case !(o.loss >= 0 && o.loss <= maxLoss):
		return fmt.Errorf("-loss is from 0 to %v", maxLoss)
	}
	if o.binary, err = filepath.Abs(o.binary); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "soak-")
	if err != nil {
		return err
	}
	// The first interrupt ends the traffic early, and a second the program.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	s := &soak{options: o, dir: dir}
	if err := s.run(ctx); err != nil {
		return fmt.Errorf("%w\nThe node's files and log are in %s", err, dir)
	}
	return os.RemoveAll(dir)
}
