package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

const callHelp = "\nCALL is an id from the list, or the Call-ID of either leg."

func callsCommand() *cobra.Command {
	command := callsListCommand("calls", "List, show and end calls")
	command.Example = "  trunkline calls --pbx acme\n  trunkline calls show 0-17-9f3c21aa\n" +
		"  trunkline calls hangup a84b4c76e66710@pbx.example\n  trunkline calls failed --number +4687190123"
	command.AddCommand(
		callsListCommand("list", "List the calls in progress"),
		oneCallCommand("show", "Show a call and both of its legs", "", (*st.NodeTool).Call),
		oneCallCommand("hangup", "End a call", " An answered one gets BYE on both legs, and any other 480 and CANCEL.", (*st.NodeTool).HangUp),
		failedCommand())
	return command
}

func callsListCommand(name, short string) *cobra.Command {
	command := &cobra.Command{Use: name, Short: short, Long: "List the calls in progress, newest first.", Args: cobra.NoArgs}
	opts := throughTool(command, func(ctx context.Context, tool *st.NodeTool, _ []string) error { return tool.Calls(ctx) })
	command.Flags().StringVar(&opts.PBX, "pbx", "", "only the calls of the PBX with this `ID`")
	command.Flags().StringVar(&opts.Number, "number", "", "only calls from or to a `NUMBER`, any part of one, or a prefix that ends in *")
	addLimit(command, &opts.Limit, "calls")
	return command
}

func oneCallCommand(name, short, more string, run func(*st.NodeTool, context.Context, string) error) *cobra.Command {
	command := &cobra.Command{
		Use: name + " CALL", Short: short, Long: short + "." + more + callHelp,
		Args: takes(1, 1), ValidArgsFunction: byPosition(completeCall),
	}
	throughTool(command, func(ctx context.Context, tool *st.NodeTool, args []string) error { return run(tool, ctx, args[0]) })
	return command
}
