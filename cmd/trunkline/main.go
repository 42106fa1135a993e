// Trunkline is a SIP Trunking application server. This command holds its
// flags, signals and output; package st does the work.
package main

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

// The exit codes, besides 0.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitUnreachable = 3
	exitSignalled   = 128 // plus the signal's number
)

const tokenVariable = "TRUNKLINE_ADMIN_TOKEN"

// failure is an error of a command that was used rightly. All others come from
// reading the command line.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// configFaults is printed as it is, so that editors can follow its file:line.
type configFaults struct{ error }

func main() {
	command, err := rootCommand().ExecuteC()
	os.Exit(report(command, err))
}

func rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "trunkline",
		Short: "A SIP Trunking application server",
		Long: "Trunkline is a SIP Trunking application server: it connects PBXs to a carrier's network.\n" +
			`To see it carry calls, with nothing to set up, run "trunkline demo".`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	if build, ok := debug.ReadBuildInfo(); ok {
		root.Version = build.Main.Version
	}
	root.AddCommand(
		demoCommand(), initCommand(), checkCommand(), serveCommand(),
		statusCommand(), stateCommand(), alarmsCommand(), reloadCommand(), callsCommand(), routesCommand(),
		explainCommand(), traceCommand(), pbxCommand(), recordsCommand(), versionCommand())
	return root
}

// action marks a command's errors as failures.
func action(run func(command *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		if err := run(command, args); err != nil {
			return failure{err}
		}
		return nil
	}
}

// report prints an error, and returns the exit code.
func report(command *cobra.Command, err error) int {
	switch {
	case err == nil:
		return 0
	case errors.As(err, new(configFaults)):
		fmt.Fprintln(os.Stderr, err)
		return exitFailed
	case !errors.As(err, new(failure)):
		fmt.Fprintf(os.Stderr, "trunkline: %v\nRun \"%s --help\" for usage.\n", err, command.CommandPath())
		return exitUsage
	}
	fmt.Fprintln(os.Stderr, "trunkline:", err)
	if by, ok := errors.AsType[signalled](err); ok {
		return exitSignalled + int(by)
	}
	if errors.Is(err, st.ErrUnreachable) {
		return exitUnreachable
	}
	return exitFailed
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
