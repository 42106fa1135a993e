package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

type nodeAction func(ctx context.Context, tool *st.NodeTool, args []string) error

// throughTool has a command work through a [st.NodeTool], and returns the options for its own flags to set.
func throughTool(command *cobra.Command, run nodeAction) *st.NodeToolOptions {
	var flags clientFlags
	opts := &st.NodeToolOptions{Out: os.Stdout, Log: os.Stderr}
	command.Long += findingHelp
	command.Args = cobra.MatchAll(command.Args, func(command *cobra.Command, args []string) error {
		if slices.Contains(args, "") { // an unset variable in a script must not come to mean all
			return errors.New("an argument is empty")
		}
		return refuseEmpty(command, "pbx", "number")
	})
	command.RunE = action(func(command *cobra.Command, args []string) error {
		client, err := flags.client()
		if err != nil {
			return err
		}
		opts.JSON = flags.json
		return run(command.Context(), client.NodeTool(*opts), args)
	})
	flags.addTo(command)
	return opts
}

// refuseEmpty looks at those of the named flags that a command has.
func refuseEmpty(command *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := command.Flag(name); flag != nil && flag.Changed && flag.Value.String() == "" {
			return fmt.Errorf("--%s is empty", name)
		}
	}
	return nil
}

func statusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status",
		Short: "Show a node at a glance, and check that it is well",
		Long: "Show a node's state, traffic and alarms. As a check, it exits with:\n\n" +
			"  0  the node is unlocked and has no alarm\n" +
			"  3  no node answered\n" +
			"  4  it is locked or shutting down\n" +
			"  5  it is unlocked, but has an alarm",
		Example: "  trunkline status\n  trunkline status --json | jq .call_rate",
		Args:    cobra.NoArgs,
	}
	throughTool(command, func(ctx context.Context, tool *st.NodeTool, _ []string) error { return tool.Status(ctx) })
	return command
}
