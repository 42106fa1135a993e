package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// redis is a single server that keeps nothing on disk.
type redis struct {
	*lab.Process
	addr netip.AddrPort
}

func startRedis(dir string) (*redis, error) {
	program, err := lab.Find("redis-server", "redis-server")
	if err != nil {
		return nil, err
	}
	addr, err := lab.FreeAddr(lab.Loopback)
	if err != nil {
		return nil, err
	}
	process, err := lab.Start(dir, "redis", program, "--bind", addr.Addr().String(), "--port", fmt.Sprint(addr.Port()), "--save", "")
	if err != nil {
		return nil, err
	}
	if err := process.AwaitListening("tcp", addr); err != nil {
		process.Stop()
		return nil, err
	}
	return &redis{process, addr}, nil
}

// usage returns Redis's own account of its CPU time, which is finer than the
// kernel's ticks, and of the bytes that count against its maxmemory.
func (r *redis) usage() (cpu time.Duration, memory float64, err error) {
	client, err := lab.Find("redis-cli", "redis-tools")
	if err != nil {
		return 0, 0, err
	}
	info, err := exec.Command(client, "-h", r.addr.Addr().String(), "-p", fmt.Sprint(r.addr.Port()), "info").CombinedOutput()
	if err != nil {
		return 0, 0, fmt.Errorf("redis-cli info: %w: %s", err, info)
	}
	field := func(name string) float64 {
		_, rest, _ := strings.Cut(string(info), "\n"+name+":")
		text, _, _ := strings.Cut(rest, "\n")
		value, parseErr := strconv.ParseFloat(strings.TrimSpace(text), 64)
		if parseErr != nil {
			err = errors.Join(err, fmt.Errorf("redis-cli info gave no %s", name))
		}
		return value
	}
	seconds, memory := field("used_cpu_user")+field("used_cpu_sys"), field("used_memory")
	return time.Duration(seconds * float64(time.Second)), memory, err
}
