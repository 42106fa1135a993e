// Package record prints stored records for "trunkline records": call files, ACR
// files and the spool. It tells them apart by their content, and streams them.
package record

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/recordfile"
	"github.com/trunkline-sip/trunkline/st/internal/spool"
)

const (
	headSize = 64 << 10
	// maxComplaints bounds what is said of one file.
	maxComplaints = 20
)

var errUnknown = errors.New("not a file of call records, an ACR file or a spool segment")

// Describe gives a view of a record that encoding/json can write.
type Describe func(record []byte) (any, error)

// Printer prints records to Out, and what is wrong with their files to Log.
type Printer struct {
	Out, Log io.Writer
	JSON     bool
	Entry    Describe // of the spool
	ACR      Describe

	out        *bufio.Writer
	printed    int
	faulty     int // files
	complaints int // about this file
}

// Print prints the files, and those below the directories. It goes on past a
// fault, and returns an error at the end.
func (p *Printer) Print(paths []string) error {
	p.out = bufio.NewWriter(p.Out)
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			p.directory(path)
		} else {
			p.file(path, true)
		}
	}
	switch err := p.out.Flush(); {
	case err != nil:
		return err
	case p.faulty == 1:
		return errors.New("1 file could not be read in full")
	case p.faulty > 1:
		return fmt.Errorf("%d files could not be read in full", p.faulty)
	case p.printed == 0:
		fmt.Fprintln(p.Log, "No records.")
	}
	return nil
}

func (p *Printer) directory(dir string) {
	files, err := os.ReadDir(dir)
	if err != nil {
		p.complaints = 0
		p.complain(dir, err)
	}
	// An open file's name sorts first, but its records are the latest.
	rank := map[bool]int{true: 1}
	slices.SortStableFunc(files, func(a, b fs.DirEntry) int {
		return cmp.Compare(rank[recordfile.IsOpen(a.Name())], rank[recordfile.IsOpen(b.Name())])
	})
	for _, file := range files {
		path := filepath.Join(dir, file.Name())
		if file.IsDir() {
			p.directory(path)
		} else if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			p.file(path, false)
		}
	}
}

// file passes over what is no record file, unless the user or its extension says it is one.
func (p *Printer) file(path string, named bool) {
	p.complaints = 0
	switch err := p.read(path); {
	case err == nil:
	case p.out.Flush() != nil: // the fault is the output's, and Print reports it
	case errors.Is(err, recordfile.ErrTorn) && recordfile.IsOpen(path):
		p.say(path, "its last record is unfinished")
	case named:
		p.complain(path, err)
	case errors.Is(err, fs.ErrNotExist): // the node has just deleted or renamed it
	case !errors.Is(err, errUnknown) || slices.Contains([]string{".spool", ".acr"}, filepath.Ext(path)):
		p.complain(path, err)
	}
}

func (p *Printer) read(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	stream := bufio.NewReaderSize(file, headSize)
	head, err := stream.Peek(headSize)
	zipped := bytes.HasPrefix(head, []byte("\x1f\x8b\x08"))
	if zipped {
		unzipped, zipErr := gzip.NewReader(stream)
		if zipErr != nil {
			return zipErr
		}
		stream = bufio.NewReaderSize(unzipped, headSize)
		head, err = stream.Peek(headSize)
	}
	switch {
	case len(head) == 0 && errors.Is(err, io.EOF):
		return nil
	case len(head) == 0:
		return err
	case recordfile.IsACRFile(head):
		return p.acrs(path, stream)
	case spool.IsSegment(head):
		return p.segment(path, file, zipped)
	case recordfile.IsCallFile(head):
		return p.calls(path, stream)
	case bytes.HasPrefix(head, []byte("\xff\xfe")), bytes.HasPrefix(head, []byte("\xfe\xff")):
		return fmt.Errorf("%w: it is UTF-16, and call records are UTF-8", errUnknown)
	}
	return errUnknown
}

func (p *Printer) calls(path string, file io.Reader) error {
	r := recordfile.NewCallReader(file)
	for number := uint64(1); ; number++ {
		call, err := r.Next()
		if err == nil {
			err = p.print(item{File: path, Kind: "call", Number: number, Record: call})
		}
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, recordfile.ErrDamaged):
			p.complain(path, err)
		case err != nil:
			return err
		}
	}
}

func (p *Printer) acrs(path string, file io.Reader) error {
	r, err := recordfile.NewACRReader(file)
	if err != nil {
		return err
	}
	err = p.print(item{File: path, Kind: "header", Record: r.Header})
	for number := uint64(1); err == nil; number++ {
		var message []byte
		if message, err = r.Next(); err == nil {
			err = p.describe(item{File: path, Kind: "acr", Number: number}, p.ACR, message)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (p *Printer) segment(path string, file *os.File, zipped bool) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if zipped || !info.Mode().IsRegular() {
		return errors.New("a spool segment can only be read as a plain file, not compressed or from a pipe")
	}
	acked, err := spool.AckedIn(filepath.Dir(path))
	if err != nil {
		return err
	}
	damage, err := spool.Scan(file, info.Size(), func(seq spool.Seq, entry []byte) error {
		return p.describe(item{File: path, Kind: "entry", Number: uint64(seq), Delivered: new(seq <= acked)}, p.Entry, entry)
	})
	if damage.TornBytes > 0 {
		p.say(path, fmt.Sprintf("skipped an unfinished write of %d bytes at its end", damage.TornBytes))
	}
	if damage.Lost > 0 {
		p.complain(path, fmt.Errorf("damaged: %d of its entries cannot be read", damage.Lost))
	}
	return err
}

func (p *Printer) describe(it item, describe Describe, record []byte) (err error) {
	if it.Record, err = describe(record); err != nil {
		p.complain(it.File, fmt.Errorf("%s %d: %w", it.Kind, it.Number, err))
		return nil
	}
	return p.print(it)
}

func (p *Printer) complain(path string, err error) {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == path {
		err = pathErr.Err
	}
	switch p.complaints++; {
	case p.complaints == 1:
		p.faulty++
	case p.complaints == maxComplaints+1:
		err = errors.New("further faults are not listed")
	case p.complaints > maxComplaints:
		return
	}
	p.say(path, err.Error())
}

func (p *Printer) say(path, message string) {
	_ = p.out.Flush() // keeps the streams in order; the error stays for Print
	fmt.Fprintf(p.Log, "%s: %s\n", plain(path), plain(message))
}
