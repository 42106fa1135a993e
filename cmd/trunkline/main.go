// Trunkline is a SIP Trunking application server. This command holds its
// flags, signals and output; package st does the work.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

// The exit codes, besides 0.
const (
	exitFailed         = 1
	exitUsage          = 2
	exitUnreachable    = 3
	exitNotInService   = 4
	exitNeedsAttention = 5
	exitSignalled      = 128 // plus the signal's number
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
		Example: "  trunkline serve --config node.yaml\n  trunkline status\n  trunkline calls failed\n" +
			"  trunkline explain --from +441234567890 --to +4687190123\n  trunkline trace --pbx acme",
		Version:       st.Version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate(versionLine())
	addGroup(root, "Get started", demoCommand(), initCommand(), checkCommand(), serveCommand())
	addGroup(root, "Watch and steer a node", statusCommand(), stateCommand(), alarmsCommand(), reloadCommand(), callsCommand(), routesCommand())
	addGroup(root, "Find out what happens to a call", explainCommand(), traceCommand(), recordsCommand())
	addGroup(root, "Provision", pbxCommand())
	root.AddCommand(versionCommand())
	addCompletions(root)
	return root
}

func addGroup(root *cobra.Command, purpose string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: purpose, Title: purpose + ":"})
	for _, command := range commands {
		command.GroupID = purpose
		root.AddCommand(command)
	}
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
	switch {
	case errors.Is(err, st.ErrUnreachable):
		return exitUnreachable
	case errors.Is(err, st.ErrNotInService):
		return exitNotInService
	case errors.Is(err, st.ErrNeedsAttention):
		return exitNeedsAttention
	}
	return exitFailed
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func printJSON(value any) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
