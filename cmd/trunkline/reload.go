package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

func reloadCommand() *cobra.Command {
	var strict bool
	command := &cobra.Command{
		Use:   "reload",
		Short: "Have a node read its files again",
		Long: "Have a node read the files that it started with again, as SIGHUP does, and wait for the outcome.\n" +
			"It names what changed, and the settings that need a restart. If anything is wrong it lists\n" +
			"every fault by file and line, and exits with 1; the node then changes nothing.",
		Example: "  trunkline reload\n  trunkline reload --strict",
		Args:    cobra.NoArgs,
	}
	throughTool(command, func(ctx context.Context, tool *st.NodeTool, _ []string) error { return tool.Reload(ctx, strict) })
	command.Flags().BoolVar(&strict, "strict", false, "having reloaded, exit with 5 if a setting needs a restart")
	return command
}
