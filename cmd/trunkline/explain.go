package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

type explainFlags struct {
	clientFlags
	call    st.ExplainOptions
	message string
}

func explainCommand() *cobra.Command {
	var flags explainFlags
	command := &cobra.Command{
		Use:   "explain {--from NUMBER --to NUMBER | --message FILE}",
		Short: "Say what a node would do with a call, and why",
		Long: "Put a call through the real services without sending anything, and print each step that had a say,\n" +
			"the rule that decided, and the response or the INVITE that would leave.\n\n" +
			"With --config it reads the files, and needs no node. Without it, or with --admin, it asks the running\n" +
			"node, which knows its calls, error guards and registrations, and is not changed in any way.\n" +
			"The exit code is 0 whenever the call could be explained, even if it would be refused.",
		Example: "  trunkline explain --config node.yaml --from +441234567890 --to +4687190123\n" +
			"  trunkline explain --from +4687190123 --to \"0900-123 45\" --at 18:30\n" +
			"  trunkline explain --anonymous --to +4687190123 --answer busy\n" +
			"  trunkline explain --message invite.txt --source 192.0.2.10",
		Args:    cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) error { return flags.check() },
		RunE:    action(func(command *cobra.Command, _ []string) error { return flags.run(command) }),
	}
	flags.addTo(command)
	set, call := command.Flags(), &flags.call
	set.Lookup("config").Usage = "the node `FILE` to read, in place of asking a running node"
	set.StringVar(&call.From, "from", "", "the caller's `NUMBER` or URI")
	set.StringVar(&call.To, "to", "", "the `NUMBER` or URI that is called, as it is dialled")
	set.BoolVar(&call.Anonymous, "anonymous", false, "the caller asks to be withheld")
	set.StringVar(&call.Direction, "direction", "", "`WAY`: terminating (to a PBX) or originating (from one); the default goes by the numbers")
	set.StringVar(&call.PBX, "pbx", "", "the `ID` of the PBX that is served; the default goes by the numbers")
	set.StringVar(&flags.message, "message", "", "a `FILE` that holds the request, or - for standard input")
	set.StringVar(&call.At, "at", "", "the `TIME` of the call, such as 18:30 or \"2030-12-24 18:30\"; the default is now")
	set.StringVar(&call.Source, "source", "", "the IP `ADDRESS` that the request comes from; the default is a trusted peer")
	set.StringVar(&call.Answer, "answer", "", "the far end's `ANSWER` to each attempt, between commas: a code, busy, no-answer, timeout or 302:NUMBER")
	set.BoolVarP(&call.Verbose, "verbose", "v", false, "show every step, the request and the response")
	for flag, values := range map[string][]string{"direction": {"terminating", "originating"}, "answer": {"busy", "no-answer", "timeout"}} {
		_ = command.RegisterFlagCompletionFunc(flag, oneOf(values...)) // the flags exist
	}
	return command
}

func (f *explainFlags) check() error {
	switch call := &f.call; {
	case f.message != "" && (call.From+call.To+call.Direction+call.PBX != "" || call.Anonymous):
		return errors.New("a message says who calls whom; leave out --from, --to, --direction, --pbx and --anonymous")
	case f.message == "" && (call.To == "" || call.From == "" && !call.Anonymous):
		return errors.New("say who calls whom, with --from (or --anonymous) and --to, or give a request with --message FILE")
	}
	return nil
}

func (f *explainFlags) run(command *cobra.Command) error {
	if f.call.JSON = f.json; f.message == "-" {
		f.call.Message = os.Stdin
	} else if f.message != "" {
		file, err := os.Open(f.message)
		if err != nil {
			return err
		}
		defer file.Close()
		f.call.Message = file
	}
	if f.ConfigFile == "" || f.Admin != "" {
		client, err := f.client()
		if err != nil {
			return err
		}
		return client.Explain(command.Context(), os.Stdout, f.call)
	}
	cfg, err := st.LoadConfig(f.ConfigFile)
	if err == nil {
		cfg, err = cfg.WithStoredPBXs(f.DataDir)
	}
	if err != nil {
		return configFaults{err}
	}
	return cfg.Explain(os.Stdout, f.call)
}
