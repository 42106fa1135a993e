package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

// pbxSubcommand is a command that works through a [st.PBXTool].
type pbxSubcommand struct {
	*cobra.Command
	opts st.PBXToolOptions
}

type pbxAction func(ctx context.Context, tool *st.PBXTool, args []string) error

func newPBXSubcommand(use, short, more string, args cobra.PositionalArgs, run pbxAction) *pbxSubcommand {
	var flags clientFlags
	c := &pbxSubcommand{opts: st.PBXToolOptions{In: os.Stdin, Out: os.Stdout, Log: os.Stderr}}
	c.Command = &cobra.Command{
		Use: use, Short: short, Long: short + "." + more + findingHelp,
		Args: cobra.MatchAll(args, func(*cobra.Command, []string) error { return c.opts.Check() }),
		RunE: action(func(command *cobra.Command, args []string) error {
			client, err := flags.client()
			if err != nil {
				return err
			}
			c.opts.JSON = flags.json
			return run(command.Context(), client.PBXTool(c.opts), args)
		}),
	}
	flags.addTo(c.Command)
	return c
}

func (c *pbxSubcommand) withDryRun() *cobra.Command {
	c.Flags().BoolVar(&c.opts.DryRun, "dry-run", false, "check the change and show its differences, without making it")
	return c.Command
}

func (c *pbxSubcommand) withFormat() *pbxSubcommand {
	c.Flags().StringVar(&c.opts.Format, "format", "", "the file's `FORMAT`, csv, yaml or json, if its name does not say")
	return c
}

// group returns a command that refuses a subcommand that it does not have.
func group(use, short string, subcommands ...*cobra.Command) *cobra.Command {
	command := &cobra.Command{
		Use: use, Short: short, Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(subcommands...)
	return command
}

func pbxCommand() *cobra.Command {
	return group("pbx", "Show and change a node's PBXs",
		pbxListCommand(), pbxGetCommand(),
		pbxLoadCommand("apply", "Create or change PBXs from files, and show what changed", (*st.PBXTool).Apply),
		pbxDeleteCommand(),
		pbxBlockCommand("block", "Block a PBX, or one of its routes", true),
		pbxBlockCommand("unblock", "Unblock a PBX, or one of its routes", false),
		pbxRerouteCommand(), pbxExportCommand(),
		pbxLoadCommand("import", "Create or change many PBXs from files, and show progress and totals", (*st.PBXTool).Import),
		group("token", "Issue or revoke the token with which an enterprise manages its PBX",
			pbxTokenCommand("issue", "Print a new token for a PBX, which ends the one that it had", (*st.PBXTool).IssueToken),
			pbxTokenCommand("revoke", "End the token of a PBX", (*st.PBXTool).RevokeToken)))
}

func pbxListCommand() *cobra.Command {
	var number string
	c := newPBXSubcommand("list", "List the PBXs", "", takes(0, 0),
		func(ctx context.Context, tool *st.PBXTool, _ []string) error { return tool.List(ctx, number) })
	c.Flags().StringVar(&number, "number", "", "list only the PBX that calls to `NUMBER` go to")
	return c.Command
}

func pbxGetCommand() *cobra.Command {
	return newPBXSubcommand("get ID", "Print a PBX as a file that apply takes", "", takes(1, 1),
		func(ctx context.Context, tool *st.PBXTool, args []string) error { return tool.Get(ctx, args[0]) }).Command
}

func pbxLoadCommand(name, short string, load func(*st.PBXTool, context.Context, []string) error) *cobra.Command {
	const more = "\n\nA FILE is YAML, JSON or CSV, a directory of such files, or - for standard input.\n" +
		"A YAML or JSON document replaces its PBX; a CSV changes only the fields that it has\n" +
		"columns for. Other PBXs stay. If anything is wrong, nothing is changed."
	c := newPBXSubcommand(name+" FILE...", short, more, takes(1, -1),
		func(ctx context.Context, tool *st.PBXTool, files []string) error { return load(tool, ctx, files) })
	c.Flags().StringVar(&c.opts.Encoding, "encoding", "", "the `CODE-PAGE` of files that are not Unicode, such as windows-1252")
	return c.withFormat().withDryRun()
}

func pbxDeleteCommand() *cobra.Command {
	return newPBXSubcommand("delete ID...", "Delete PBXs", " If one does not exist, none is deleted.", takes(1, -1),
		func(ctx context.Context, tool *st.PBXTool, ids []string) error { return tool.Delete(ctx, ids) }).withDryRun()
}

func pbxBlockCommand(name, short string, blocked bool) *cobra.Command {
	var route string
	// An unset variable in a script must not turn the blocking of a route into that of its PBX.
	hasRoute := func(command *cobra.Command, _ []string) error {
		if route == "" && command.Flags().Changed("route") {
			return errors.New("--route is empty")
		}
		return nil
	}
	c := newPBXSubcommand(name+" ID", short, "", cobra.MatchAll(takes(1, 1), hasRoute),
		func(ctx context.Context, tool *st.PBXTool, args []string) error {
			return tool.Block(ctx, args[0], route, blocked)
		})
	c.Flags().StringVar(&route, "route", "", name+" only the route with this `ID`")
	return c.withDryRun()
}

func pbxRerouteCommand() *cobra.Command {
	var target string
	isSwitch := func(_ *cobra.Command, args []string) error {
		if args[1] != "on" && args[1] != "off" {
			return fmt.Errorf("%q is not on or off; give a target with --to", args[1])
		}
		return nil
	}
	c := newPBXSubcommand("reroute ID on|off", "Send all calls for a PBX to another target, or stop that", "",
		cobra.MatchAll(takes(2, 2), isSwitch),
		func(ctx context.Context, tool *st.PBXTool, args []string) error {
			return tool.Reroute(ctx, args[0], args[1] == "on", target)
		})
	c.Flags().StringVar(&target, "to", "", "the `TARGET`, a number or URI, if not the one that the PBX has")
	return c.withDryRun()
}

func pbxExportCommand() *cobra.Command {
	const more = " With no FILE, or -, they are printed; the default format is YAML."
	c := newPBXSubcommand("export [FILE]", "Write all PBXs in a form that import takes", more, takes(0, 1),
		func(ctx context.Context, tool *st.PBXTool, args []string) error {
			return tool.Export(ctx, append(args, "-")[0])
		}).withFormat()
	c.MarkFlagsMutuallyExclusive("format", "json")
	return c.Command
}

func pbxTokenCommand(name, short string, change func(*st.PBXTool, context.Context, string) error) *cobra.Command {
	return newPBXSubcommand(name+" ID", short, "", takes(1, 1),
		func(ctx context.Context, tool *st.PBXTool, args []string) error { return change(tool, ctx, args[0]) }).withDryRun()
}
