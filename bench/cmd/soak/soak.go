package main

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/cdf"
	"github.com/trunkline-sip/trunkline/bench/internal/lab"
	"github.com/trunkline-sip/trunkline/bench/internal/mix"
)

// maxFaults is how many faults are printed, and end the traffic early.
const maxFaults = 20

// A soak is a node, its peers, and what has been seen of them.
type soak struct {
	options
	dir string

	node               *lab.Node
	traffic            *mix.Traffic
	ledger             cdf.Ledger
	redis              *lab.Process
	cdfAddr, redisAddr netip.AddrPort
	stopCDF            func()

	began   time.Time
	samples []sample
	giveUp  context.CancelFunc

	mu     sync.Mutex
	faults int
	bills  map[string]mix.Bill
	done   map[string]int // by chore
}

func (s *soak) fault(err error) {
	if err == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.faults++; s.faults <= maxFaults {
		fmt.Println("fault:", err)
	} else {
		s.giveUp()
	}
}

func (s *soak) bill(callID string, bill mix.Bill) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bills[callID] = bill
}

func (s *soak) run(ctx context.Context) error {
	ctx, s.giveUp = context.WithCancel(ctx)
	defer s.giveUp()
	s.bills, s.done = map[string]mix.Bill{}, map[string]int{}
	defer s.stop()
	if err := s.start(); err != nil {
		return err
	}
	idle, err := s.scrape()
	if err != nil {
		return err
	}
	fmt.Printf("Seed %d: %d calls a second for %v, %d shards, %g%% loss, cluster %v\n", s.seed, s.rate, s.duration, s.shards, 100*s.loss, s.cluster)
	s.began = time.Now()
	busy, cancel := context.WithTimeout(ctx, s.duration)
	defer cancel()
	var workers sync.WaitGroup
	workers.Go(func() { s.traffic.Run(busy, s.rate) })
	for i, c := range s.chores() {
		workers.Go(func() { s.repeat(busy, uint64(i), c) })
	}
	s.watch(busy)
	fmt.Println("Waiting for the last calls and their timers")
	workers.Wait()
	s.traffic.Close()
	return s.verdict(idle)
}

func (s *soak) start() (err error) {
	// A busy machine delays the node, and that is not what is tested here.
	config := lab.NodeConfig{Shards: s.shards, Embedded: true, MaxDelay: 10 * time.Second}
	for _, addr := range []*netip.AddrPort{&config.SIP, &s.cdfAddr, &s.redisAddr} {
		if *addr, err = lab.FreeAddr(lab.Loopback); err != nil {
			return err
		}
	}
	if s.stopCDF, err = s.ledger.Serve(s.cdfAddr); err != nil {
		return err
	}
	if s.cluster {
		config.Sections = fmt.Sprintf("cluster: {node: st, redis: \"redis://%v\", lease: 10s}\n", s.redisAddr)
		if err := s.startRedis(); err != nil {
			return err
		}
	}
	s.traffic, err = mix.Listen(mix.Config{
		Node: config.SIP, Seed: s.seed, Loss: s.loss, Longest: min(s.duration/10, 2*time.Minute), Judged: s.bill, Fault: s.fault,
	})
	if err != nil {
		return err
	}
	config.CDF, config.Transit = s.cdfAddr, lab.LooseRoute(s.traffic.CalleeAddr().String(), "udp")
	if s.node, err = lab.StartNode(s.dir, config, "env", fmt.Sprint("GOGC=", gcPercent), s.binary); err != nil {
		return err
	}
	for pbx := 0; pbx < mix.SteadyPBXs+mix.VolatilePBXs && err == nil; pbx++ {
		err = s.putPBX(pbx, roomy)
	}
	return err
}

func (s *soak) startRedis() error {
	program, err := lab.Find("redis-server", "redis-server")
	if err != nil {
		return err
	}
	s.redis, err = lab.Start(s.dir, "redis", program, "--save", "", "--bind", lab.Loopback.String(), "--port", fmt.Sprint(s.redisAddr.Port()))
	if err != nil {
		return err
	}
	return s.redis.AwaitListening("tcp", s.redisAddr)
}

func (s *soak) stop() {
	if s.node != nil {
		s.node.Stop()
	}
	if s.redis != nil {
		s.redis.Stop()
	}
}
