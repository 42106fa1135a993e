package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/batch"
	"github.com/trunkline-sip/trunkline/bench/internal/floor"
	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// The program runs copies of itself on the server's core, and tells each its
// role in this environment variable.
const roleVariable = "COMPARE_ROLE"

const (
	relayRole  = "relay"  // the floor, with its own and the callee's address as arguments
	parserRole = "parser" // a race of the parsers, with its length as the argument
	rivalRole  = "rival"  // a busy loop, to which the scheduler gives half of the core
)

func (b *bench) startRole(dir, role string, args ...string) (*lab.Process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return lab.Start(dir, role, append(b.onServerCore("env", roleVariable+"="+role, self), args...)...)
}

func playRole(ctx context.Context, role string, args []string) error {
	switch {
	case role == relayRole && len(args) == 2:
		listen, listenErr := netip.ParseAddrPort(args[0])
		callee, calleeErr := netip.ParseAddrPort(args[1])
		if err := errors.Join(listenErr, calleeErr); err != nil {
			return err
		}
		socket, err := batch.Listen(listen)
		if err != nil {
			return err
		}
		defer socket.Close()
		return floor.Relay(ctx, socket, callee)
	case role == parserRole && len(args) == 1:
		length, err := time.ParseDuration(args[0])
		if err != nil {
			return err
		}
		return raceParsers(length)
	case role == rivalRole:
		for running := true; running; {
			running = ctx.Err() == nil
		}
		return nil
	}
	return fmt.Errorf("%s=%s with %d arguments is no role", roleVariable, role, len(args))
}
