package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

const platform = runtime.GOOS + "/" + runtime.GOARCH

func versionLine() string {
	return fmt.Sprintf("trunkline version %s (%s, %s)\n", st.Version(), runtime.Version(), platform)
}

func versionCommand() *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "version",
		Short: "Print this program's version",
		Long:  `Print this program's version. "trunkline status" has that of a running node.`,
		Args:  cobra.NoArgs,
		RunE: action(func(*cobra.Command, []string) error {
			if asJSON {
				return printJSON(map[string]string{"version": st.Version(), "go": runtime.Version(), "platform": platform})
			}
			_, err := fmt.Print(versionLine())
			return err
		}),
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}
