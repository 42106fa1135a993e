// Compare measures Trunkline beside its peers, in one run on one machine: CPU
// for each call against a do-nothing relay and Kamailio, parsing against sipgo,
// allocations, a node with a million calls, shards, an idle node, overload, a
// node with 100,000 PBXs, one that charges, and the cost of a cluster, from
// which it estimates a large one's size.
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
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

type options struct {
	trunkline      string
	parts          []string
	servers        []string
	rounds         int
	pbxs           int
	held           int
	duration       time.Duration
	halfCore       bool
	crowd          int
	chart, profile string
}

// A bench is one run of the program.
type bench struct {
	options
	machine
	programs     string // the directory of those that it builds
	idleWhenFull idleness
	contests     []*contest // those that have been staged
}

// A part is one measurement with its targets.
type part struct {
	name string
	run  func(*bench, context.Context) error
}

var parts = []part{
	{"calls", (*bench).compareSaturated},
	{"steady", (*bench).compareSteady},
	{"tcp", (*bench).compareTCP},
	{"parser", (*bench).compareParsers},
	{"allocations", (*bench).allocations},
	{"held", (*bench).heldCalls},
	{"cores", (*bench).cores},
	{"idle", (*bench).idle},
	{"overload", (*bench).overload},
	{"pbxs", (*bench).manyPBXs},
	{"charging", (*bench).charging},
	{"cluster", (*bench).cluster},
}

// fullDuration is the default of -duration, for which the targets are set.
const fullDuration = 40 * time.Second

// scaled returns a time of the full run in proportion to -duration.
func (o options) scaled(full time.Duration) time.Duration {
	return time.Duration(float64(full) * float64(o.duration) / float64(fullDuration)).Round(time.Millisecond)
}

// repeat returns the median of a figure over the rounds.
func (o options) repeat(measure func() (float64, error)) (float64, error) {
	figures := make([]float64, o.rounds)
	for i := range figures {
		var err error
		if figures[i], err = measure(); err != nil {
			return 0, err
		}
	}
	return middle(figures), nil
}

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
	return ctx.Err()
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
	if b.programs, err = os.MkdirTemp("", "compare-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.programs)
	b.describe()
	var failures []error
	for _, name := range b.parts {
		start := time.Now()
		err := parts[slices.IndexFunc(parts, func(p part) bool { return p.name == name })].run(b, ctx)
		if err != nil {
			fmt.Printf("FAILED  %s: %v\n", name, err)
			err = fmt.Errorf("the part %s failed", name)
		}
		fmt.Printf("The part %s took %.0f s, of %.0f s so far.\n", name, time.Since(start).Seconds(), time.Since(programStart).Seconds())
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		failures = append(failures, err)
	}
	if b.chart != "" {
		failures = append(failures, b.saveChart())
	}
	if b.profile != "" {
		failures = append(failures, b.saveProfile(ctx))
	}
	return errors.Join(failures...)
}

func parseFlags() (options, error) {
	const allServers = floorName + "," + kamailioName + "," + trunklineName
	var names []string
	for _, p := range parts {
		names = append(names, p.name)
	}
	allParts := strings.Join(names, ",")
	var o options
	flag.StringVar(&o.trunkline, "trunkline", "bin/trunkline", "`path` of the Trunkline binary")
	parts := flag.String("parts", allParts, "what to measure")
	servers := flag.String("servers", allServers, "the servers to compare; the last one is also overloaded")
	flag.IntVar(&o.rounds, "rounds", 3, "runs of each measurement, of which the median counts")
	flag.IntVar(&o.pbxs, "pbxs", load.MaxPBXs, "PBXs in the part pbxs, whose targets are for the default")
	flag.IntVar(&o.held, "held", 0, "calls up at once when the part cluster measures memory (default 600 for each second of -duration)")
	flag.DurationVar(&o.duration, "duration", fullDuration, "length of a saturated run; all other runs and warm-ups are in proportion")
	flag.BoolVar(&o.halfCore, "half-core", false, "overload the server on half a core without trying a whole one first")
	flag.IntVar(&o.crowd, "crowd", 0, "calls up at once in the part held, and ten times those in idle (default 25000 for each second of -duration, up to 1000000)")
	flag.StringVar(&o.chart, "chart", "", "write an SVG chart of the parts calls, steady and tcp to this `file`")
	flag.StringVar(&o.profile, "profile", "", "write a CPU profile of the node under mixed calls to this `file`, and run only the parts that -parts names")
	flag.Parse()
	if flag.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q", flag.Arg(0))
	}
	if o.rounds < 1 || o.duration < time.Second {
		return o, errors.New("-rounds must be at least 1, and -duration at least 1s")
	}
	if o.pbxs < 1 || o.pbxs > load.MaxPBXs {
		return o, fmt.Errorf("-pbxs must be from 1 to %d", load.MaxPBXs)
	}
	if o.held == 0 {
		o.held = min(int(clusterRate*o.scaled(6*time.Second).Seconds()), load.MaxCalls)
	}
	if o.held < 1 || o.held > load.MaxCalls {
		return o, fmt.Errorf("-held must be from 1 to %d", load.MaxCalls)
	}
	if o.crowd == 0 {
		o.crowd = int(fullCrowd * min(o.duration.Seconds()/fullDuration.Seconds(), 1))
	}
	if o.crowd < minCrowd || o.crowd > load.MaxCalls {
		return o, fmt.Errorf("-crowd must be from %d to %d", minCrowd, load.MaxCalls)
	}
	var pathErr, partsErr, serversErr error
	o.trunkline, pathErr = filepath.Abs(o.trunkline)
	if o.profile == "" || *parts != allParts {
		o.parts, partsErr = choose("-parts", *parts, allParts)
	}
	o.servers, serversErr = choose("-servers", *servers, allServers)
	return o, errors.Join(pathErr, partsErr, serversErr)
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
