package main

import (
	"context"
	"errors"
	"os"
	"slices"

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

type nodeAction func(ctx context.Context, tool *st.NodeTool, args []string) error

// throughTool has a command work through a [st.NodeTool], and returns the options for its own flags to set.
func throughTool(command *cobra.Command, run nodeAction) *st.NodeToolOptions {
	var flags clientFlags
	opts := &st.NodeToolOptions{Out: os.Stdout, Log: os.Stderr}
	command.Long += findingHelp
	command.Args = cobra.MatchAll(command.Args, func(command *cobra.Command, args []string) error {
		if slices.Contains(args, "") { // an unset variable in a script must not come to mean all
			return errors.New("an argument is empty")
		}
		return refuseEmpty(command, "pbx", "number")
	})
	command.RunE = action(func(command *cobra.Command, args []string) error {
		client, err := flags.client()
		if err != nil {
			return err
		}
		opts.JSON = flags.json
		return run(command.Context(), client.NodeTool(*opts), args)
	})
	flags.addTo(command)
	return opts
}
