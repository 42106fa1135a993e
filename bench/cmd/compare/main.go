// Compare measures Trunkline beside its peers, in one run on one machine: CPU
// for each call against a do-nothing relay and Kamailio, parsing against
// sipgo, calls completed under overload, a node with 100,000 PBXs, one that
// charges, and the cost of a cluster, from which it estimates a large one's size.
//
// It exits with status 1 if a call is lost. A missed speed target is printed
// but is no failure, since speed depends on what else the machine is doing.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

type options struct {
	trunkline string
	parts     []string
	servers   []string
	rounds    int
	pbxs      int
	held      int
	duration  time.Duration
	halfCore  bool
}

// A bench is one run of the program.
type bench struct {
	options
	machine
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	if role := os.Getenv(roleVariable); role != "" {
		err = playRole(ctx, role, os.Args[1:])
	} else {
		err = run(ctx)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	opts, err := parseFlags()
	if err != nil {
		return err
	}
	b := &bench{options: opts}
	if b.machine, err = claimCores(); err != nil {
		return err
	}
	b.describe()
	var failures []error
	for _, part := range b.parts {
		switch part {
		case "calls":
			err = b.compareCalls(ctx)
		case "parser":
			err = b.compareParsers()
		case "overload":
			err = b.overload(ctx)
		case "pbxs":
			err = b.manyPBXs(ctx)
		case "charging":
			err = b.charging(ctx)
		case "cluster":
			err = b.cluster(ctx)
		}
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

func parseFlags() (options, error) {
	const allParts, allServers = "calls,parser,overload,pbxs,charging,cluster", floorName + "," + kamailioName + "," + trunklineName
	var o options
	flag.StringVar(&o.trunkline, "trunkline", "bin/trunkline", "`path` of the Trunkline binary")
	parts := flag.String("parts", allParts, "what to measure")
	servers := flag.String("servers", allServers, "the servers to compare; the last one is also overloaded")
	flag.IntVar(&o.rounds, "rounds", 3, "runs of each measurement, of which the median counts")
	flag.IntVar(&o.pbxs, "pbxs", load.MaxPBXs, "PBXs in the part pbxs, whose targets are for the default")
	flag.IntVar(&o.held, "held", 0, "calls up at once when the part cluster measures memory (default 2000 for each second of -duration)")
	flag.DurationVar(&o.duration, "duration", 12*time.Second, "length of a run, after a warm-up of half as long")
	flag.BoolVar(&o.halfCore, "half-core", false, "overload the server on half a core without trying a whole one first")
	flag.Parse()
	if flag.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q", flag.Arg(0))
	}
	if o.rounds < 1 || o.duration < 100*time.Millisecond {
		return o, errors.New("-rounds must be at least 1, and -duration at least 100ms")
	}
	if o.pbxs < 1 || o.pbxs > load.MaxPBXs {
		return o, fmt.Errorf("-pbxs must be from 1 to %d", load.MaxPBXs)
	}
	if o.held == 0 {
		o.held = min(int(clusterRate*o.duration.Seconds()/2), load.MaxCalls)
	}
	if o.held < 1 || o.held > load.MaxCalls {
		return o, fmt.Errorf("-held must be from 1 to %d", load.MaxCalls)
	}
	var partsErr, serversErr error
	o.parts, partsErr = choose("-parts", *parts, allParts)
	o.servers, serversErr = choose("-servers", *servers, allServers)
	return o, errors.Join(partsErr, serversErr)
}

// choose splits a comma-separated list, each of whose names must be in known.
func choose(flagName, list, known string) ([]string, error) {
	var chosen []string
	for name := range strings.SplitSeq(strings.ToLower(list), ",") {
		name = strings.TrimSpace(name)
		if !slices.Contains(strings.Split(known, ","), name) {
			return nil, fmt.Errorf("%s: %q is none of %s", flagName, name, known)
		}
		if !slices.Contains(chosen, name) {
			chosen = append(chosen, name)
		}
	}
	return chosen, nil
}
