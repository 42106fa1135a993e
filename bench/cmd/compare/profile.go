package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/load"
)

var profileMix = []load.Flow{
	load.Basic, load.PRACK, load.Basic, load.Cancelled, load.Basic, load.Diverted, load.Basic, load.PRACK, load.Basic, load.Barred,
}

// saveProfile records a saturated node whose transactions end as fast as they begin.
func (b *bench) saveProfile(ctx context.Context) error {
	length := max(b.scaled(30*time.Second).Round(time.Second), time.Second)
	fmt.Printf("\nProfile: %v of calls in the mix %v\n", length, profileMix)
	s := &server{name: trunklineName, t1: shortT1, sections: patient}
	return b.with(ctx, s, func() error {
		plan := load.Plan{InFlight: inFlight, Flows: profileMix, Duration: 72 * shortT1}
		if _, err := s.measure(ctx, plan); err != nil {
			return err
		}
		var profile []byte
		fetched := make(chan error, 1)
		go func() {
			var err error
			profile, err = s.node.Profile(s.dir, fmt.Sprintf("profile?seconds=%.0f", length.Seconds()))
			fetched <- err
		}()
		plan.Duration = length
		run, err := s.measure(ctx, plan)
		if err != nil {
			return err
		}
		if err = <-fetched; run.Calls.Lost() > 0 {
			err = errors.Join(err, fmt.Errorf("calls were lost: %+v", run.Calls))
		}
		if err != nil {
			return err
		}
		fmt.Printf("Writing %s, from %d calls.\n", b.profile, run.Calls.Offered)
		return os.WriteFile(b.profile, profile, 0o644) //nolint:gosec // for the repository
	})
}
