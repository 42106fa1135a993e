package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
	"github.com/trunkline-sip/trunkline/bench/internal/mix"
)

const (
	// roomy is an admission limit that no PBX reaches.
	roomy  = 1_000_000
	outage = 8 * time.Second
)

// A chore is something that happens to the node beside its calls.
type chore struct {
	name  string
	every time.Duration
	do    func(*rand.Rand) error
}

func (s *soak) chores() []chore {
	chores := []chore{
		{"malformed messages", 50 * time.Millisecond, s.traffic.SendJunk},
		{"PBX changes", 500 * time.Millisecond, s.provision},
		{"reloads", 11 * time.Second, s.reload},
		{"traces", 29 * time.Second, s.trace},
		{"explanations", 3 * time.Second, s.explain},
		{"listings", 2 * time.Second, s.list},
		{"CDF outages", time.Minute, s.crashCDF},
	}
	if s.cluster {
		chores = append(chores, chore{"Redis outages", 100 * time.Second, s.crashRedis})
	}
	return chores
}

// repeat does a chore half a period from now, and then after each period.
func (s *soak) repeat(ctx context.Context, stream uint64, c chore) {
	dice := rand.New(rand.NewPCG(^s.seed, stream))
	for next := time.After(c.every / 2); ; {
		select {
		case <-ctx.Done():
			return
		case <-next:
			next = time.After(c.every)
		}
		if err := c.do(dice); err != nil {
			s.fault(fmt.Errorf("%s: %w", c.name, err))
		}
		s.mu.Lock()
		s.done[c.name]++
		s.mu.Unlock()
	}
}

func (s *soak) api(method, path, body string) error {
	return s.node.Provision(s.dir, method, path, []byte(body))
}

func pbxPath(pbx int) string { return fmt.Sprint("/pbxs/pbx", pbx) }

// putPBX stores a PBX as package mix needs it. Every other one is reached over TCP.
func (s *soak) putPBX(pbx, limit int) error {
	services := ""
	if pbx < mix.SteadyPBXs {
		services = `"barring": {"barred_categories": ["premium"], "incoming": [{"id": "no-uk", "when": {"numbers": ["+44"]}, "action": "bar"}]},
			"diversion": {"deflection": true, "rules": [{"id": "busy", "when": ["busy"], "target": "tel:+46705550000", "notify_caller": true}]},`
	}
	route := lab.LooseRoute(s.traffic.CalleeAddr().String(), []string{"udp", "tcp"}[pbx%2])
	return s.api(http.MethodPut, pbxPath(pbx), fmt.Sprintf(`{"identity": %q, "main_number": "%s0000", "numbers": ["%[2]s![0-9]{4}!"],
		"admission": {"total": %d}, %s "routes": [{"id": "main", "via": [%q]}]}`, mix.Identity(pbx), mix.Prefix(pbx), limit, services, route))
}

// provision changes a steady PBX in a way that no call notices, or a volatile one in any way.
func (s *soak) provision(dice *rand.Rand) error {
	if dice.IntN(2) == 0 {
		return s.putPBX(dice.IntN(mix.SteadyPBXs), roomy+dice.IntN(roomy))
	}
	pbx := mix.SteadyPBXs + dice.IntN(mix.VolatilePBXs)
	if err := s.putPBX(pbx, 1+dice.IntN(30)); err != nil {
		return err
	}
	switch dice.IntN(5) {
	case 0:
		return s.api(http.MethodDelete, pbxPath(pbx), "")
	case 1:
		return s.api(http.MethodPut, pbxPath(pbx)+"/blocked", `{"blocked": true}`)
	}
	return nil
}

var blackListed = regexp.MustCompile(`\+882\d*`)

// reload changes the node's barring, which has every PBX checked and built again.
func (s *soak) reload(dice *rand.Rand) error {
	path := filepath.Join(s.dir, "node.yaml")
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if err := os.WriteFile(path, blackListed.ReplaceAll(text, fmt.Append(nil, "+882", dice.IntN(1000))), 0o600); err != nil {
		return err
	}
	if dice.IntN(2) == 0 {
		return s.api(http.MethodPost, "/reload", "")
	}
	reloads := func() int { return strings.Count(s.node.Log(), "configuration reloaded") }
	before := reloads()
	return errors.Join(s.node.Signal(syscall.SIGHUP), s.node.Await("a reload", func() bool { return reloads() > before }))
}

func (s *soak) trace(dice *rand.Rand) error {
	return s.api(http.MethodGet, fmt.Sprint("/trace?seconds=3&calls=20&pbx=pbx", dice.IntN(mix.SteadyPBXs)), "")
}

func (s *soak) explain(dice *rand.Rand) error {
	return s.api(http.MethodPost, "/explain", fmt.Sprintf(`{"from": "+46701234567", "to": "%s1234", "answer": "486"}`, mix.Prefix(dice.IntN(mix.SteadyPBXs))))
}

func (s *soak) list(dice *rand.Rand) error {
	paths := []string{"/status", "/calls", "/routes", "/failures", "/history", "/alarms", "/pbxs"}
	return s.api(http.MethodGet, paths[dice.IntN(len(paths))], "")
}

func (s *soak) crashCDF(*rand.Rand) error {
	s.stopCDF()
	time.Sleep(outage)
	stop, err := s.ledger.Serve(s.cdfAddr)
	if err == nil {
		s.stopCDF = stop
	}
	return err
}

// crashRedis brings Redis back empty.
func (s *soak) crashRedis(*rand.Rand) error {
	if s.redis == nil {
		return errors.New("redis-server did not start again")
	}
	if err := s.redis.Signal(syscall.SIGKILL); err != nil {
		return err
	}
	time.Sleep(outage)
	return s.startRedis()
}
