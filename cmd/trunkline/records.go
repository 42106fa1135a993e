package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

func recordsCommand() *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "records FILE|DIR...",
		Short: "Print call records, ACR files and the spool",
		Long: "Print call records, ACR files and the spool. A directory stands for all such files below it.\n" +
			"It needs no node, and can read the files of one that is running.\n" +
			"If a file is damaged it says so, prints what it can, and exits with 1.",
		Args: cobra.MinimumNArgs(1),
		RunE: action(func(_ *cobra.Command, paths []string) error {
			return st.PrintRecords(os.Stdout, os.Stderr, paths, asJSON)
		}),
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print one JSON object for each record")
	return command
}
