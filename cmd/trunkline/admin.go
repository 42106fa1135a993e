package main

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

const findingHelp = "\n\nThe node is found by --admin, else --config, else the address in the data directory,\n" +
	"else at 127.0.0.1:8060. The token is $" + tokenVariable + ", or else the one in the data directory."

// clientFlags are those of every command that talks to a running node.
type clientFlags struct {
	st.ClientOptions
	json bool
}

func (f *clientFlags) addTo(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&f.Admin, "admin", "", "the `ADDRESS` of the node's admin listener")
	flags.StringVar(&f.AdminCA, "admin-ca", "", "a PEM `FILE` of the authorities that sign the admin listener's certificate")
	flags.StringVar(&f.ConfigFile, "config", "", "the node `FILE`, for its admin.listen")
	flags.StringVar(&f.DataDir, "data-dir", "", dataDirUsage)
	flags.BoolVar(&f.json, "json", false, "print JSON")
}

func (f *clientFlags) client() (*st.Client, error) {
	f.AdminToken = os.Getenv(tokenVariable)
	return st.NewClient(f.ClientOptions)
}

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

func printJSON(value any) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
