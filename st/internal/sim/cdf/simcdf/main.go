// Command simcdf runs the simulated CDF for the interoperability tests and the
// benchmarks, which cannot import it. It is no part of the product.
//
//	simcdf ADDRESS [INTERVAL]
//
// It prints its counts of records when they change, ten times a second at most.
package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) (err error) {
	if len(args) < 1 || len(args) > 2 {
		return errors.New("usage: simcdf ADDRESS [INTERVAL]")
	}
	config := cdf.Config{CountOnly: true}
	if config.Listen, err = netip.ParseAddrPort(args[0]); err == nil && len(args) == 2 {
		config.Interval, err = time.ParseDuration(args[1])
	}
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	c, err := cdf.Listen(config)
	if err != nil {
		return err
	}
	defer c.Close()
	fmt.Printf("serving at %v\n", c.Address())
	for last := ""; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		counts := fmt.Sprintf("starts %d interims %d stops %d events %d", c.Count(cdf.Start), c.Count(cdf.Interim), c.Count(cdf.Stop), c.Count(cdf.Event))
		if counts != last {
			last = counts
			fmt.Println(counts)
		}
	}
	return nil
}
