// Command simmrfp runs the simulated MRFP for the interoperability tests, which
// cannot import it. It is no part of the product.
//
//	simmrfp PORT CONTROLLER
//
// It is slow to reply to an Add, so that the controller meets Pending.
package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/sim/mrfp"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 2 {
		return errors.New("usage: simmrfp PORT CONTROLLER")
	}
	port, badPort := strconv.ParseUint(args[0], 10, 16)
	controller, badAddress := netip.ParseAddrPort(args[1])
	if err := errors.Join(badPort, badAddress); err != nil {
		return err
	}
	live, err := mrfp.Start(uint16(port), 400*time.Millisecond)
	if err != nil {
		return err
	}
	live.Do(func(m *mrfp.MRFP) { m.Delay = time.Second })
	live.Register(controller)
	for shown := ""; ; time.Sleep(10 * time.Millisecond) {
		live.Do(func(m *mrfp.MRFP) {
			if state := fmt.Sprintf("%d commands, %d held, %d unanswered", len(m.Commands), m.Held(), m.Unanswered()); state != shown {
				shown = state
				fmt.Println(state)
			}
		})
	}
}
