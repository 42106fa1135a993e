package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

// completionPatience keeps a silent node from freezing the shell.
const completionPatience = 3 * time.Second

var (
	completePBX = fromNode(func(ctx context.Context, tool *st.NodeTool, _ []string, typed string) ([]string, error) {
		return tool.PBXIDs(ctx, typed)
	})
	completeRoute = fromNode(func(ctx context.Context, tool *st.NodeTool, args []string, _ string) ([]string, error) {
		return tool.RouteIDs(ctx, append(args, "")[0])
	})
	completeCall = fromNode(func(ctx context.Context, tool *st.NodeTool, _ []string, _ string) ([]string, error) {
		return tool.CallIDs(ctx)
	})
)

// fromNode asks the node that the flags typed so far lead to. With none it offers nothing.
func fromNode(ask func(ctx context.Context, tool *st.NodeTool, args []string, typed string) ([]string, error)) cobra.CompletionFunc {
	return func(command *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		var flags clientFlags
		for name, value := range map[string]*string{"admin": &flags.Admin, "admin-ca": &flags.AdminCA, "config": &flags.ConfigFile, "data-dir": &flags.DataDir} {
			*value, _ = command.Flags().GetString(name) // empty if the command has no such flag
		}
		ctx, cancel := context.WithTimeout(context.Background(), completionPatience)
		defer cancel()
		var choices []string
		client, err := flags.client()
		if err == nil {
			choices, err = ask(ctx, client.NodeTool(st.NodeToolOptions{}), args, typed)
		}
		if err != nil {
			cobra.CompDebugln(err.Error(), false)
		}
		return choices, cobra.ShellCompDirectiveNoFileComp
	}
}

func oneOf(choices ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)
}

// byPosition completes each argument in its own way.
func byPosition(each ...cobra.CompletionFunc) cobra.CompletionFunc {
	return func(command *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) >= len(each) {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return each[len(args)](command, args, typed)
	}
}

// addCompletions goes by the names of flags and the forms of arguments, which mean the same in every command.
func addCompletions(command *cobra.Command) {
	if command.Flags().Lookup("admin") != nil {
		for name, complete := range map[string]cobra.CompletionFunc{"pbx": completePBX, "after": completePBX, "route": completeRoute} {
			_ = command.RegisterFlagCompletionFunc(name, complete) // fails if it has no such flag, or completes it itself
		}
		switch _, form, _ := strings.Cut(command.Use, " "); {
		case command.ValidArgsFunction != nil || !strings.HasPrefix(command.CommandPath(), "trunkline pbx "):
		case form == "ID":
			command.ValidArgsFunction = byPosition(completePBX)
		case form == "ID...":
			command.ValidArgsFunction = completePBX
		case form == "ID on|off":
			command.ValidArgsFunction = byPosition(completePBX, oneOf("on", "off"))
		}
	}
	if command.ValidArgsFunction == nil && command.ValidArgs == nil && (command.Use == command.Name() || strings.HasSuffix(command.Use, " [ID]")) {
		command.ValidArgsFunction = cobra.NoFileCompletions
	}
	_ = command.MarkFlagDirname("data-dir") // likewise
	for _, sub := range command.Commands() {
		addCompletions(sub)
	}
}
