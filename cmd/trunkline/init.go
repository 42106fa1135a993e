package main

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/trunkline-sip/trunkline/st"
)

const afterInit = `Wrote %s.

Read and edit them, and then:
  trunkline check --config %[2]s
  trunkline serve --config %[2]s

From another terminal:
  trunkline status
`

func initCommand() *cobra.Command {
	var starter st.Starter
	command := &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write a starter configuration",
		Long: "Write a commented node file and one PBX into DIR, or else the current directory.\n" +
			"It never overwrites a file. With no flags, everything stays on loopback.\n" +
			"An ADDRESS is an IP address, with a port unless that is 5060.",
		Example: "  trunkline init trunk --domain sip.example.net --listen 192.0.2.10 --transit 192.0.2.1 \\\n" +
			"    --pbx-number +12025550100 --pbx-address 198.51.100.7",
		Args: cobra.MaximumNArgs(1),
		RunE: action(func(_ *cobra.Command, args []string) error {
			dir := "."
			if len(args) == 1 {
				dir = args[0]
			}
			files, err := starter.Write(dir)
			if err != nil {
				return err
			}
			fmt.Printf(afterInit, strings.Join(files, " and "), asShellWord(files[0]))
			return nil
		}),
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&starter.Domain, "domain", "", "your SIP `DOMAIN` (default ims.example)")
	flags.StringVar(&starter.Listen, "listen", "", "the `ADDRESS` on which to take SIP (default 127.0.0.1:5060)")
	flags.StringVar(&starter.Transit, "transit", "", "the `ADDRESS` of the carrier's side, which is trusted (default 127.0.0.1:5090)")
	flags.StringVar(&starter.PBXNumber, "pbx-number", "", "the PBX's main `NUMBER` (default +12025550100)")
	flags.StringVar(&starter.PBXAddress, "pbx-address", "", "the PBX's `ADDRESS` (default 127.0.0.1:5080)")
	return command
}

// asShellWord quotes text, if need be, so that it can be pasted into a shell.
func asShellWord(text string) string {
	if regexp.MustCompile(`^[\w./+-]+$`).MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
