package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

func routesCommand() *cobra.Command {
	var opts *st.NodeToolOptions
	states := []string{"ready", "guarded", "unregistered", "blocked"}
	command := &cobra.Command{
		Use:   "routes [PBX]",
		Short: "Show the routes to PBXs, and clear their guards",
		Long: "Show the state and registration of the routes to PBXs, and each PBX's calls and limit.\n\n" +
			"  ready         it takes calls\n" +
			"  guarded       it has failed, and is tried only if no other is left\n" +
			"  unregistered  its PBX is dynamic, and has not registered it\n" +
			"  blocked       it or its PBX is blocked",
		Example: "  trunkline routes --state guarded\n  trunkline routes --search +4687190123\n  trunkline routes acme\n  trunkline routes clear acme main",
		Args: cobra.MatchAll(takes(0, 1), func(_ *cobra.Command, args []string) error {
			if opts.State != "" && !slices.Contains(states, opts.State) {
				return fmt.Errorf("--state is one of %s", strings.Join(states, ", "))
			}
			if len(args) == 1 {
				opts.PBX = args[0]
			}
			return nil
		}),
		ValidArgsFunction: byPosition(completePBX),
	}
	opts = throughTool(command, func(ctx context.Context, tool *st.NodeTool, _ []string) error { return tool.Routes(ctx) })
	command.Flags().StringVar(&opts.Search, "search", "", "only PBXs with `TEXT` in their id, identity or main number, or that have it as a number")
	command.Flags().StringVar(&opts.State, "state", "", "only routes in this `STATE`")
	command.Flags().StringVar(&opts.After, "after", "", "go on after the PBX with this `ID`")
	addLimit(command, &opts.Limit, "PBXs")
	_ = command.RegisterFlagCompletionFunc("state", oneOf(states...)) // the flag exists
	command.AddCommand(routesClearCommand())
	return command
}

func routesClearCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "clear PBX [ROUTE]",
		Short: "End the error guard of a route, or of all a PBX's routes",
		Long:  "End the error guard of a route, or of all a PBX's routes, so that calls take them again.",
		Args:  takes(1, 2), ValidArgsFunction: byPosition(completePBX, completeRoute),
	}
	throughTool(command, func(ctx context.Context, tool *st.NodeTool, args []string) error {
		return tool.ClearGuards(ctx, args[0], args[1:]...)
	})
	return command
}
