package st

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/netip"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/console"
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
// calls through it, checks them and prints their ladders. It then serves, with
// traffic to watch in the console, until ctx is done, and leaves no file behind.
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
	link, err := consoleLink(node.Admin, lab.DataDir(), opts.AdminToken)
	if err != nil {
		return err
	}
	if err := lab.Open(ctx, out, node, opts.Program, link); err != nil {
		return err
	}
	level.Set(slog.LevelInfo)
	<-ctx.Done()
	return nil
}

// consoleLink signs in with the demo's own token. One that the user gave may be a real node's too, and is not printed.
func consoleLink(listener netip.AddrPort, dataDir, givenToken string) (string, error) {
	link := "http://" + listener.String() + console.Path
	if givenToken != "" {
		return link + " (sign in with your admin token)", nil
	}
	token, err := admin.DataDir(dataDir).Token()
	return link + "#token=" + token, err
}
