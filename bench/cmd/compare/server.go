package main

import (
	"context"
	_ "embed" // Kamailio's configuration
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

const (
	floorName     = "floor"
	kamailioName  = "kamailio"
	trunklineName = "trunkline"

	inFlight  = 128
	defaultT1 = 500 * time.Millisecond
	// patient keeps a node from shedding calls after a stall of the machine, which would spoil a run.
	patient = "overload: {max_delay: 2s}\n"
)

//go:embed kamailio.cfg
var kamailioConfig []byte

// A server is a freshly started program under test, with the generator that calls through it.
type server struct {
	name      string
	tcp       bool          // on both legs
	shards    int           // the default if zero
	t1        time.Duration // the default if zero
	dir       string
	addr      netip.AddrPort
	process   *lab.Process
	node      *lab.Node      // only for Trunkline
	pbxs      int            // in its embedded store; 0 for one in a file
	cdf       netip.AddrPort // not valid unless calls are charged
	sections  string         // added to the node file
	generator *load.Generator
}

// with starts a server, hands it to use, and stops it. It fails if a call is left in it.
func (b *bench) with(ctx context.Context, s *server, use func() error) error {
	defer s.stop()
	err := b.launch(s)
	if err == nil { // a server may open its port before it reads it
		_, err = s.complete(ctx, load.Plan{InFlight: 1, Duration: time.Millisecond})
	}
	if err == nil {
		err = use()
	}
	if err == nil {
		err = s.checkNoCallsLeft()
	}
	if err != nil {
		return s.explain(err)
	}
	return nil
}

func (b *bench) launch(s *server) error {
	callee, err := lab.FreeAddr(lab.Loopback)
	if err != nil {
		return err
	}
	if s.addr, err = lab.FreeAddr(lab.Loopback); err != nil {
		return err
	}
	open, protocol := load.Open, "udp"
	if s.tcp {
		open, protocol = load.OpenTCP, "tcp"
	}
	if s.generator, err = open(callee); err != nil {
		return err
	}
	if s.dir, err = os.MkdirTemp("", "compare-"); err != nil {
		return err
	}
	switch s.name {
	case floorName:
		s.process, err = b.startRole(s.dir, relayRole, s.addr.String(), callee.String())
	case kamailioName:
		s.process, err = b.startKamailio(s.dir, protocol, s.addr, callee)
	case trunklineName:
		route := lab.LooseRoute(callee.String(), protocol)
		config := lab.NodeConfig{SIP: s.addr, Route: route, Transit: route, Shards: s.shards, Embedded: s.pbxs > 0, CDF: s.cdf, Sections: s.sections}
		if s.node, err = b.startTrunkline(s.dir, config); err == nil {
			if s.t1 != 0 && s.t1 != defaultT1 {
				err = s.node.RestartWithT1(s.dir, s.t1, b.onServerCore(b.trunkline)...)
			}
			s.process = s.node.Process
		}
	}
	if err != nil {
		return err
	}
	return s.process.AwaitListening(protocol, s.addr)
}

func (b *bench) startKamailio(dir, protocol string, listen, callee netip.AddrPort) (*lab.Process, error) {
	program, err := lab.Find("kamailio", "kamailio")
	if err != nil {
		return nil, err
	}
	config := filepath.Join(dir, "kamailio.cfg")
	if err := os.WriteFile(config, kamailioConfig, 0o600); err != nil {
		return nil, err
	}
	command := b.onServerCore(program, "-f", config, "-DD", "-E", "-Y", dir, "-m", "4096", "-M", "16", "-x", "tlsf", "-X", "tlsf",
		"-A", fmt.Sprintf("LISTEN=%s:%v", protocol, listen))
	if protocol == "tcp" {
		return lab.Start(dir, kamailioName, append(command, "-A", "TCP", "-A", fmt.Sprintf(`CALLEE="sip:%v;transport=tcp"`, callee))...)
	}
	return lab.Start(dir, kamailioName, append(command, "-A", fmt.Sprintf(`CALLEE="sip:%v"`, callee))...)
}

func (b *bench) startTrunkline(dir string, config lab.NodeConfig) (*lab.Node, error) {
	if _, err := os.Stat(b.trunkline); err != nil {
		return nil, fmt.Errorf("-trunkline: %w", err)
	}
	return lab.StartNode(dir, config, b.onServerCore(b.trunkline)...)
}

func (s *server) stop() {
	if s.process != nil {
		s.process.Stop()
	}
	if s.generator != nil {
		s.generator.Close()
	}
	_ = os.RemoveAll(s.dir)
}

// explain adds the server's name and the end of its log to an error.
func (s *server) explain(err error) error {
	if s.process == nil {
		return fmt.Errorf("%s: %w", s.name, err)
	}
	log := s.process.Log()
	return fmt.Errorf("%s: %w\n%s", s.name, err, log[max(0, len(log)-4000):])
}

// usage is what a server has consumed.
type usage struct {
	cpu         time.Duration
	allocations float64
	elapsed     time.Duration
}

var programStart = time.Now()

func (s *server) usage() (usage, error) {
	var u usage
	var cpuErr, metricErr error
	if s.node != nil {
		u.allocations, metricErr = s.node.Metric("go_memstats_mallocs_total")
	}
	u.cpu, cpuErr = s.process.CPU()
	u.elapsed = time.Since(programStart)
	return u, errors.Join(cpuErr, metricErr)
}

// A sample is one run of the generator and what it cost the server.
type sample struct {
	*load.Result
	usage
}

func (s sample) microsPerCall() float64 { return s.cpu.Seconds() * 1e6 / float64(s.Calls.Completed) }
func (s sample) rate() float64          { return s.CompletedRate }
func (s sample) overallRate() float64   { return float64(s.Calls.Completed) / s.elapsed.Seconds() }
func (s sample) percentBusy() float64   { return 100 * s.cpu.Seconds() / s.elapsed.Seconds() }

func (s sample) percentGeneratorBusy() float64 { return 100 * s.Busy }
func (s sample) slowSetup() float64            { return millis(s.Setup.Percentile(99)) }

func (s *server) measure(ctx context.Context, plan load.Plan) (sample, error) {
	plan.Server, plan.Transparent, plan.PBXs = s.addr, s.name == floorName, s.pbxs
	before, err := s.usage()
	if err != nil {
		return sample{}, err
	}
	result, err := s.generator.Run(ctx, plan)
	if err != nil {
		return sample{}, err
	}
	after, err := s.usage()
	if err != nil {
		return sample{}, err
	}
	if result.Calls.Completed == 0 && len(plan.Flows) == 0 || result.Unreadable > 0 {
		return sample{}, fmt.Errorf("calls do not work: %+v, and %d unreadable messages", result.Calls, result.Unreadable)
	}
	return sample{result, usage{after.cpu - before.cpu, after.allocations - before.allocations, after.elapsed - before.elapsed}}, nil
}

// complete is measure for a plan whose every call must go through, with its BYE seen by the far end.
func (s *server) complete(ctx context.Context, plan load.Plan) (sample, error) {
	run, err := s.measure(ctx, plan)
	if err == nil && run.Calls.Completed != run.Calls.Offered {
		err = fmt.Errorf("calls were lost or refused: %+v %s", run.Calls, s.refusals())
	}
	return run, err
}

var refusalSeries = regexp.MustCompile(`(?m)^trunkline_refusals_total.* [1-9].*`)

func (s *server) refusals() []string {
	if s.node == nil {
		return nil
	}
	page, _ := s.node.Metrics()
	return refusalSeries.FindAllString(page, -1)
}

func saturated(duration time.Duration) load.Plan {
	return load.Plan{InFlight: inFlight, Duration: duration}
}

// checkNoCallsLeft fails if Trunkline holds a call that the generator has finished with.
func (s *server) checkNoCallsLeft() error {
	if s.node == nil {
		return nil
	}
	return s.node.AwaitNoCalls()
}
