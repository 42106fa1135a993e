// Command simhss runs the simulated HSS for the interoperability tests, which
// cannot import it. It is no part of the product.
//
//	simhss ADDRESS PSI...
//
// On SIGHUP it deletes the first PSI, and notifies its subscribers.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/trunkline-sip/trunkline/st/internal/sim/hss"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) < 2 {
		return errors.New("usage: simhss ADDRESS PSI [PSI]")
	}
	at, err := netip.ParseAddrPort(args[0])
	if err != nil {
		return err
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM)
	h, err := hss.Start(hss.Config{At: at, Log: slog.Default()})
	if err != nil {
		return err
	}
	defer h.Shutdown()
	if err := h.AddPSI(args[1:]...); err != nil {
		return err
	}
	fmt.Printf("serving as process %d\n", os.Getpid())
	for <-signals == syscall.SIGHUP {
		if err := errors.Join(h.Remove(args[1]), h.Settle(context.Background())); err != nil {
			return err
		}
		fmt.Println("notified", h.Counts().Notified)
	}
	return nil
}
