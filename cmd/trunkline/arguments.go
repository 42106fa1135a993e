package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

// takes requires from least to most arguments, or with a negative most any more.
func takes(least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return fmt.Errorf("got %s, but the form is: %s", count(len(args), "argument"), command.UseLine())
		}
		return nil
	}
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

// The rows of a list, as the API has them.
const (
	defaultRows = 100
	maxRows     = 1000
)

func addLimit(command *cobra.Command, limit *int, rows string) {
	command.Flags().IntVar(limit, "limit", defaultRows, fmt.Sprintf("list at most `N` %s, up to %d", rows, maxRows))
	command.Args = cobra.MatchAll(command.Args, func(*cobra.Command, []string) error {
		if *limit < 1 || *limit > maxRows {
			return fmt.Errorf("--limit is from 1 to %d", maxRows)
		}
		return nil
	})
}
