package st

import (
	"context"
	"errors"
	"io"
	"log/slog"

	"github.com/trunkline-sip/trunkline/st/internal/demo"
)

// DemoOptions are the choices that [Demo] has.
type DemoOptions struct {
	// Once ends the demo after its calls. Otherwise the node goes on serving.
	Once bool
	// Program is how the user runs the trunkline command, for the advice on what to try.
	Program string
	// AdminToken is as in [Options].
	AdminToken string
}

// Demo starts a node with sample PBXs and simulated peers on loopback, places
// calls through it, checks them and prints their ladders. It then serves until
// ctx is done, and leaves no file behind.
func Demo(ctx context.Context, out io.Writer, opts DemoOptions) (err error) {
	lab, err := demo.NewLab()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lab.Close()) }()
	cfg, err := LoadConfig(lab.NodeFile())
	if err != nil {
		return err
	}
	var level slog.LevelVar
	level.Set(slog.LevelError) // while the ladders are drawn
	log := slog.New(slog.NewTextHandler(out, &slog.HandlerOptions{Level: &level}))
	n, err := Start(cfg, Options{DataDir: lab.DataDir(), AdminToken: opts.AdminToken, Logger: log})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, n.Close()) }()

	node := demo.Node{SIP: n.sip.Listeners()[0].Addr, Admin: n.admin.Addr(), Calls: n.state.Calls, PBXs: n.profiles.audited}
	if err := lab.Play(ctx, out, node); err != nil || opts.Once {
		return err
	}
	if err := lab.Open(out, node, opts.Program); err != nil {
		return err
	}
	level.Set(slog.LevelInfo)
	<-ctx.Done()
	return nil
}
