package main

import (
	"context"
	_ "embed" // Kamailio's configuration
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

const (
	floorName     = "floor"
	kamailioName  = "kamailio"
	trunklineName = "trunkline"

	inFlight = 128
)

//go:embed kamailio.cfg
var kamailioConfig []byte

// A server is a freshly started program under test, with the generator that calls through it.
type server struct {
	name      string
	dir       string
	addr      netip.AddrPort
	process   *lab.Process
	node      *lab.Node      // only for Trunkline
	pbxs      int            // in its embedded store; 0 for one in a file
	cdf       netip.AddrPort // not valid unless calls are charged
	sections  string         // added to the node file
	generator *load.Generator
}

// startServer starts a server and warms it up. By default the warm-up outlasts
// the 5 s for which Kamailio keeps a transaction, so its memory is mapped by then.
func (b *bench) startServer(ctx context.Context, name string) (*server, error) {
	s := &server{name: name}
	err := b.launch(s)
	if err == nil {
		err = s.warmUp(ctx, b.duration/2)
	}
	if err != nil {
		err = s.explain(err)
		s.stop()
		return nil, err
	}
	return s, nil
}

func (b *bench) launch(s *server) error {
	callee, err := lab.FreeAddr(lab.Loopback)
	if err != nil {
		return err
	}
	if s.addr, err = lab.FreeAddr(lab.Loopback); err != nil {
		return err
	}
	if s.generator, err = load.Open(callee); err != nil {
		return err
	}
	if s.dir, err = os.MkdirTemp("", "compare-"); err != nil {
		return err
	}
	switch s.name {
	case floorName:
		s.process, err = b.startRole(s.dir, relayRole, s.addr.String(), callee.String())
	case kamailioName:
		s.process, err = b.startKamailio(s.dir, s.addr, callee)
	case trunklineName:
		config := lab.NodeConfig{SIP: s.addr, Route: lab.LooseRoute(callee.String(), "udp"), Embedded: s.pbxs > 0, CDF: s.cdf, Sections: s.sections}
		if s.node, err = b.startTrunkline(s.dir, config); err == nil {
			s.process = s.node.Process
		}
	}
	if err != nil {
		return err
	}
	return s.process.AwaitListening("udp", s.addr)
}

func (b *bench) startKamailio(dir string, listen, callee netip.AddrPort) (*lab.Process, error) {
	program, err := lab.Find("kamailio", "kamailio")
	if err != nil {
		return nil, err
	}
	config := filepath.Join(dir, "kamailio.cfg")
	if err := os.WriteFile(config, kamailioConfig, 0o600); err != nil {
		return nil, err
	}
	return lab.Start(dir, kamailioName, b.onServerCore(program, "-f", config, "-DD", "-E", "-Y", dir,
		"-m", "4096", "-M", "16", "-x", "tlsf", "-X", "tlsf",
		"-A", fmt.Sprintf("LISTEN=udp:%v", listen), "-A", fmt.Sprintf(`CALLEE="sip:%v"`, callee))...)
}

func (b *bench) startTrunkline(dir string, config lab.NodeConfig) (*lab.Node, error) {
	program, err := filepath.Abs(b.trunkline)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(program); err != nil {
		return nil, fmt.Errorf("-trunkline: %w", err)
	}
	return lab.StartNode(dir, config, b.onServerCore(program)...)
}

func (s *server) warmUp(ctx context.Context, duration time.Duration) error {
	// A few calls come first, since a server may open its port before it reads it.
	for _, plan := range []load.Plan{{InFlight: 1, Duration: time.Millisecond}, {InFlight: inFlight, Duration: duration}} {
		warm, err := s.measure(ctx, plan)
		if err != nil {
			return err
		}
		if warm.Calls.Lost() > 0 {
			return fmt.Errorf("calls were lost in the warm-up: %+v", warm.Calls)
		}
	}
	return nil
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
func (s sample) percentBusy() float64   { return 100 * s.cpu.Seconds() / s.elapsed.Seconds() }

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
	if result.Calls.Completed == 0 || result.Unreadable > 0 {
		return sample{}, fmt.Errorf("calls do not work: %+v, and %d unreadable messages", result.Calls, result.Unreadable)
	}
	return sample{result, usage{after.cpu - before.cpu, after.allocations - before.allocations, after.elapsed - before.elapsed}}, nil
}

// checkNoCallsLeft fails if Trunkline holds a call that the generator has finished with.
func (s *server) checkNoCallsLeft() error {
	if s.node == nil {
		return nil
	}
	return s.node.AwaitNoCalls()
}
