package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/st"
)

// traceFlags are those of the commands that draw calls.
type traceFlags struct {
	clientFlags
	options  st.TraceOptions
	messages bool
	pcap     string
}

func (f *traceFlags) addTo(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&f.options.PBX, "pbx", "", "only the calls of the PBX with this `ID`")
	flags.StringVar(&f.options.Number, "number", "", "only the calls from or to a `NUMBER`, or a prefix that ends in *")
	flags.BoolVar(&f.messages, "messages", false, "print the text of each message")
	flags.StringVar(&f.pcap, "pcap", "", "write pcapng to `FILE`, or with - to standard output")
	f.clientFlags.addTo(command)
	command.MarkFlagsMutuallyExclusive("messages", "pcap", "json")
}

// check refuses the slips that would quietly show other calls than were meant.
func (f *traceFlags) check(command *cobra.Command) error {
	if err := refuseEmpty(command, "pbx", "number", "pcap"); err != nil {
		return err
	}
	if f.options.Calls < 1 {
		return errors.New("the number of calls must be at least 1")
	}
	if _, err := unix.IoctlGetTermios(int(os.Stdout.Fd()), unix.TCGETS); err == nil && f.pcap == "-" {
		return errors.New("--pcap - would write binary data to the terminal; pipe it to a program, or name a file")
	}
	return nil
}

// run gives write a client and the output that the flags ask for.
func (f *traceFlags) run(write func(*st.Client, io.Writer) error) error {
	client, err := f.client()
	if err != nil {
		return err
	}
	f.options.Notify = func(news string) { fmt.Fprintln(os.Stderr, "trunkline:", news) }
	switch {
	case f.pcap != "":
		f.options.Format = st.TracePcapng
	case f.json:
		f.options.Format = st.TraceJSON
	case f.messages:
		f.options.Format = st.TraceMessages
	}
	if f.pcap == "" || f.pcap == "-" {
		return write(client, os.Stdout)
	}
	file := &captureFile{path: f.pcap}
	return errors.Join(write(client, file), file.close())
}

// captureFile is made at the first write, so that a refused trace leaves an earlier capture as it was.
type captureFile struct {
	path string
	file *os.File
}

func (c *captureFile) Write(data []byte) (_ int, err error) {
	if c.file == nil { // for its owner alone, as it tells who called whom
		if c.file, err = os.OpenFile(c.path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
			return 0, err
		}
	}
	return c.file.Write(data)
}

func (c *captureFile) close() error {
	if c.file == nil {
		return nil
	}
	return c.file.Close()
}

func traceCommand() *cobra.Command {
	var flags traceFlags
	command := &cobra.Command{
		Use:   "trace",
		Short: "Watch calls as ladders, or capture them for Wireshark",
		Long: "Show both legs of the calls that begin from now on, with the services' decisions.\n" +
			"The trace ends with Ctrl-C, after --duration, or when --calls calls have ended." + findingHelp,
		Example: "  trunkline trace --pbx acme\n" +
			"  trunkline trace --number \"+46 8 719 01 23\" --messages\n" +
			"  trunkline trace --number \"+468719*\" --calls 10 --pcap calls.pcapng",
		Args: func(command *cobra.Command, args []string) error {
			switch length := flags.options.Length; {
			case len(args) > 0:
				return fmt.Errorf("%q is not a flag; choose calls with --pbx or --number, and put a number with spaces in quotes", args[0])
			case length < time.Second || length > time.Hour:
				return fmt.Errorf("--duration is %v; it must be from 1s to 1h", length)
			}
			return flags.check(command)
		},
		RunE: action(func(command *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			context.AfterFunc(ctx, stop) // a second signal ends a command whose output is blocked
			return flags.run(func(client *st.Client, w io.Writer) error { return client.Trace(ctx, w, flags.options) })
		}),
	}
	flags.addTo(command)
	command.Flags().DurationVar(&flags.options.Length, "duration", 5*time.Minute, "how long to trace, up to 1h")
	command.Flags().IntVar(&flags.options.Calls, "calls", 100, "how many calls to trace, up to 10000")
	return command
}

func failedCommand() *cobra.Command {
	var flags traceFlags
	var id uint64
	command := &cobra.Command{
		Use:   "failed [ID]",
		Short: "List the latest failed calls, or draw one",
		Long: "List the latest calls that failed, newest first, with their causes. With an ID from\n" +
			"the list, draw that call's ladder. No trace needs to have been running." + findingHelp,
		Args: cobra.MatchAll(cobra.MaximumNArgs(1), func(command *cobra.Command, args []string) (err error) {
			switch changed := command.Flags().Changed; {
			case len(args) == 0 && (flags.messages || changed("pcap")):
				return errors.New("--messages and --pcap need the ID of one call")
			case len(args) == 0:
			case changed("pbx") || changed("number") || changed("limit"):
				return errors.New("--pbx, --number and --limit are for the list, and take no ID")
			default:
				if id, err = strconv.ParseUint(args[0], 10, 64); err != nil {
					return fmt.Errorf("%q is not an ID from the list of failed calls", args[0])
				}
			}
			return flags.check(command)
		}),
		RunE: action(func(command *cobra.Command, args []string) error {
			return flags.run(func(client *st.Client, w io.Writer) error {
				if len(args) == 0 {
					return client.WriteFailures(command.Context(), w, flags.options)
				}
				return client.WriteFailure(command.Context(), w, id, flags.options.Format)
			})
		}),
	}
	flags.addTo(command)
	command.Flags().IntVar(&flags.options.Calls, "limit", 20, "how many calls to list, up to 2000")
	return command
}
