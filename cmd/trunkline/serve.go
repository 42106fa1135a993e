package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

const readTokenVariable = "TRUNKLINE_READ_TOKEN"

const dataDirUsage = "the node's data directory `DIR` (default $XDG_STATE_HOME/trunkline or ~/.local/state/trunkline)"

func serveCommand() *cobra.Command {
	var file, dataDir string
	format := logFormat("text")
	command := &cobra.Command{
		Use:   "serve --config FILE",
		Short: "Run a node",
		Long: "Run a node, and log to standard error.\n\n" +
			"SIGHUP reloads the configuration. SIGINT or SIGTERM refuses new calls, and exits when the last\n" +
			"has ended or session.drain has passed; in a cluster it saves the calls and exits at once.\n" +
			"A second signal ends the calls. Under systemd it reports its state to $NOTIFY_SOCKET.\n" +
			"The API's token is $" + tokenVariable + ", or else one generated into the data directory.\n" +
			"$" + readTokenVariable + " sets a second token, which can change nothing.",
		Args: cobra.NoArgs,
		RunE: action(func(*cobra.Command, []string) error {
			return serve(file, st.Options{
				DataDir: dataDir, AdminToken: os.Getenv(tokenVariable), ReadToken: os.Getenv(readTokenVariable), Logger: format.logger(),
			})
		}),
	}
	requireConfig(command, &file)
	command.Flags().StringVar(&dataDir, "data-dir", "", dataDirUsage)
	command.Flags().Var(&format, "log-format", "how to write the log")
	return command
}

func serve(file string, opts st.Options) error {
	stop, force := stopSignals()
	stayOn, reloads := exitOn(force), make(chan os.Signal, 1)
	signal.Notify(reloads, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // calls outlive the reader of the log

	cfg, err := st.LoadConfig(file)
	if err != nil {
		return configFaults{err}
	}
	node, err := st.Start(cfg, opts)
	if err != nil {
		return err
	}
	stayOn() // there are calls to end now
	addSpareProcessors()
	manager := findServiceManager(opts.Logger)
	manager.ready("Running")
	stopWatchdog := manager.feedWatchdog(node.Health)
	defer stopWatchdog()
	for {
		select {
		case <-reloads:
			manager.reloading()
			if node.Reload(file) != nil { // it logs the outcome
				manager.ready("Running; a reload on SIGHUP failed, and the log says why")
			} else {
				manager.ready("Running")
			}
		case <-stop.Done():
			drained := manager.draining(node.Health)
			node.Drain(force)
			drained()
			return cmp.Or(node.Close(), context.Cause(force))
		}
	}
}

// signalled is the end of a command that a second signal has forced.
type signalled syscall.Signal

func (s signalled) Error() string { return "forced to stop by a second signal" }

// stopSignals returns contexts that the first and the second SIGINT or SIGTERM end. The third exits.
func stopSignals() (first, second context.Context) {
	first, stop := context.WithCancel(context.Background())
	second, force := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 3)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	go func() {
		<-signals
		stop()
		force(signalled((<-signals).(syscall.Signal)))
		os.Exit(exitSignalled + int((<-signals).(syscall.Signal)))
	}()
	return first, second
}

// exitOn makes the second signal exit at once, until the function that it returns is called.
func exitOn(second context.Context) (undo func() bool) {
	return context.AfterFunc(second, func() { os.Exit(report(nil, failure{context.Cause(second)})) })
}

func checkCommand() *cobra.Command {
	var file, dataDir string
	command := &cobra.Command{
		Use:   "check --config FILE",
		Short: "Validate a node file and its PBXs",
		Long: "Validate a node file and its PBXs, and report every fault by file and line.\n" +
			"PBXs of the embedded store are read from the data directory, even while its node runs.\n" +
			"What loads but cannot work gets a warning, which does not fail the check.",
		Args: cobra.NoArgs,
		RunE: action(func(*cobra.Command, []string) error {
			cfg, err := st.LoadConfig(file)
			if err == nil {
				cfg, err = cfg.WithStoredPBXs(dataDir)
			}
			if err != nil {
				return configFaults{err}
			}
			warnings, summary := cfg.Warnings(), count(cfg.PBXs(), "PBX")
			for _, warning := range warnings {
				fmt.Fprintln(os.Stderr, "warning:", warning)
			}
			if len(warnings) > 0 {
				summary += ", " + count(len(warnings), "warning")
			}
			fmt.Printf("%s is valid: %s\n", file, summary)
			return nil
		}),
	}
	requireConfig(command, &file)
	command.Flags().StringVar(&dataDir, "data-dir", "", dataDirUsage)
	return command
}

func requireConfig(command *cobra.Command, file *string) {
	command.Flags().StringVar(file, "config", "", "the node `FILE` (required)")
	command.PreRunE = func(*cobra.Command, []string) error {
		if *file == "" {
			return errors.New("name the node file with --config FILE")
		}
		return nil
	}
}

// logFormat is the value of --log-format.
type logFormat string

func (f *logFormat) String() string { return string(*f) }
func (f *logFormat) Type() string   { return "text|json" }

func (f *logFormat) Set(name string) error {
	if name != "text" && name != "json" {
		return errors.New("it is text or json")
	}
	*f = logFormat(name)
	return nil
}

func (f *logFormat) logger() *slog.Logger {
	if *f == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, nil))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, nil))
}

// addSpareProcessors gives the workers and the collector as many processors of
// the Go scheduler's as the loops have. A busy loop then keeps its own between
// messages, and does not wait its turn behind hundreds of goroutines.
func addSpareProcessors() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(2 * runtime.GOMAXPROCS(0))
	}
}
