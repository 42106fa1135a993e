package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

func demoCommand() *cobra.Command {
	opts := st.DemoOptions{Program: os.Args[0], AdminToken: os.Getenv(tokenVariable)}
	command := &cobra.Command{
		Use:   "demo",
		Short: "Place calls through a sample node, and draw them",
		Long: "Start a node with sample PBXs and simulated peers on loopback, place real calls through it,\n" +
			"check them and draw them. It needs no file and no network. It then prints a link to the web console,\n" +
			"and serves, with calls flowing, until interrupted.",
		Args: cobra.NoArgs,
		RunE: action(func(*cobra.Command, []string) error {
			// The demo's files are to go even if its terminal or pipe does.
			signal.Ignore(syscall.SIGPIPE)
			stop, force := stopSignals()
			exitOn(force)
			ctx, cancel := signal.NotifyContext(stop, syscall.SIGHUP)
			defer cancel()
			return st.Demo(ctx, os.Stdout, opts)
		}),
	}
	command.Flags().BoolVar(&opts.Once, "once", false, "exit after the calls, with status 1 if one failed")
	return command
}
