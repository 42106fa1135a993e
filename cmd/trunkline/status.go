package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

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
