package st

import (
	"io"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/record"
	"github.com/trunkline-sip/trunkline/st/internal/rf"
)

// PrintRecords prints the call files, ACR files and spool segments at or below
// the paths, as text or as JSON Lines. It tells log of any damage, prints what
// it still can, and then returns an error.
func PrintRecords(out, log io.Writer, paths []string, asJSON bool) error {
	printer := record.Printer{Out: out, Log: log, JSON: asJSON, Entry: charging.Describe, ACR: rf.Describe}
	return printer.Print(paths)
}
