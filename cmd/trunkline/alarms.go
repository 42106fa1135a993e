package main

import (
	"fmt"
	"os"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

func alarmsCommand() *cobra.Command {
	var flags clientFlags
	command := &cobra.Command{
		Use:   "alarms",
		Short: "List a node's alarms",
		Long:  "List the alarms that a node has raised and not cleared." + findingHelp,
		Args:  cobra.NoArgs,
		RunE: action(func(command *cobra.Command, _ []string) error {
			client, err := flags.client()
			if err != nil {
				return err
			}
			alarms, err := client.Alarms(command.Context())
			switch {
			case err != nil:
				return err
			case flags.json:
				return printJSON(map[string][]st.Alarm{"alarms": alarms})
			}
			return printAlarms(alarms)
		}),
	}
	flags.addTo(command)
	return command
}

func printAlarms(alarms []st.Alarm) error {
	if len(alarms) == 0 {
		fmt.Println("no alarms")
		return nil
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ALARM\tSEVERITY\tRAISED\tTEXT")
	for _, a := range alarms {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", a.ID, a.Severity, a.RaisedAt.Format(time.RFC3339), a.Text)
	}
	return table.Flush()
}
