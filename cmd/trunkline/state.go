package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

func stateCommand() *cobra.Command {
	var flags clientFlags
	states := []string{"locked", "unlocked", "shutting_down"}
	command := &cobra.Command{
		Use:   "state [" + strings.Join(states, "|") + "]",
		Short: "Show or change a node's administrative state",
		Long: "Show or change a node's administrative state.\n\n" +
			"  locked         end every call, and refuse new ones\n" +
			"  unlocked       take calls\n" +
			"  shutting_down  refuse new calls, and lock when the last one ends" + findingHelp,
		Example:   "  trunkline state\n  trunkline state shutting_down",
		ValidArgs: states,
		Args: cobra.MatchAll(cobra.MaximumNArgs(1), func(_ *cobra.Command, args []string) error {
			if len(args) == 1 && !slices.Contains(states, args[0]) {
				return fmt.Errorf("%q is not locked, unlocked or shutting_down", args[0])
			}
			return nil
		}),
		RunE: action(func(command *cobra.Command, args []string) error {
			client, err := flags.client()
			if err != nil {
				return err
			}
			var status st.Status
			if len(args) == 0 {
				status, err = client.Status(command.Context())
			} else {
				status, err = client.SetState(command.Context(), args[0])
			}
			switch {
			case err != nil:
				return err
			case flags.json:
				return printJSON(status)
			}
			fmt.Printf("%s (%s)\n", status.State, count(status.Calls, "call"))
			return nil
		}),
	}
	flags.addTo(command)
	return command
}
