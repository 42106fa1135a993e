package pbxtool

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/pbxcsv"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	// standardStream is the name of standard input or output.
	standardStream = "-"
	maxFileSize    = 256 << 20
)

// format is a kind of file.
type format string

const (
	csvFormat  format = "csv"
	yamlFormat format = "yaml"
	jsonFormat format = "json"
)

var formatByName = map[string]format{"csv": csvFormat, "tsv": csvFormat, "yaml": yamlFormat, "yml": yamlFormat, "json": jsonFormat}

// formatOf returns "" if neither the options nor the name of the file say.
func (o Options) formatOf(name string) format {
	return formatByName[strings.ToLower(cmp.Or(o.Format, strings.TrimPrefix(filepath.Ext(name), ".")))]
}

// Check refuses a format or an encoding that is not known.
func (o Options) Check() error {
	if o.Format != "" && o.formatOf("") == "" {
		return fmt.Errorf("the format %q is not csv, yaml or json", o.Format)
	}
	_, err := o.codePage()
	return err
}

func (o Options) codePage() (encoding.Encoding, error) {
	if o.Encoding == "" {
		return encoding.Nop, nil
	}
	if page, err := htmlindex.Get(o.Encoding); err == nil && page != encoding.Replacement {
		return page, nil
	}
	if page, _ := ianaindex.IANA.Encoding(o.Encoding); page != nil { // it has the code pages of DOS
		return page, nil
	}
	return nil, fmt.Errorf("the encoding %q is not known; use a name such as windows-1252, iso-8859-2, macintosh, cp850 or shift_jis", o.Encoding)
}

// entry is one PBX in a file.
type entry struct {
	id string
	// over returns the PBX that the file makes of the one that is stored.
	over func(stored pbx.Document) pbx.Document
	origin
}

// origin knows where in its file each field of a PBX was written.
type origin interface {
	Report(yamlfile.Errors)
	Place(field string) string
}

// source is a file of PBXs.
type source struct {
	entries []entry
	// faults returns those found so far, with those that were reported to its entries.
	faults func() yamlfile.Errors
}

func faulty(name string, err error) source {
	return source{faults: func() yamlfile.Errors { return yamlfile.Errors{{File: name, Cause: err.Error()}} }}
}

// read returns a file, or each file of PBXs in a directory.
func (t *Tool) read(name string, p *progress) (sources []source) {
	files, err := os.ReadDir(name)
	if err != nil || name == standardStream {
		return []source{t.readFile(name, p)}
	}
	for _, file := range files {
		if strings.IndexAny(file.Name(), ".#~") != 0 && !file.IsDir() && (Options{}).formatOf(file.Name()) != "" {
			sources = append(sources, t.readFile(filepath.Join(name, file.Name()), p))
		}
	}
	if len(sources) == 0 {
		return []source{faulty(name, errors.New("the directory has no YAML, JSON or CSV file"))}
	}
	return sources
}

func (t *Tool) readFile(name string, p *progress) (s source) {
	data, err := t.contentOf(name)
	if name == standardStream {
		name = "stdin"
	}
	if located, ok := errors.AsType[*fs.PathError](err); ok {
		err = located.Err
	}
	if err != nil {
		return faulty(name, err)
	}
	p.during("reading "+name, func() {
		if kind := t.opts.formatOf(name); kind == csvFormat || kind == "" && pbxcsv.Recognise(data) {
			s = readCSV(name, data)
		} else {
			s = readDocuments(name, data)
		}
	})
	if len(s.entries) == 0 && len(s.faults()) == 0 {
		return faulty(name, errors.New("there is no PBX in it"))
	}
	return s
}

// contentOf converts from the code page, unless a byte-order mark says that the file has none.
func (t *Tool) contentOf(name string) ([]byte, error) {
	from := t.opts.In
	if name != standardStream {
		file, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		from = file
	}
	data, err := io.ReadAll(io.LimitReader(from, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("the file is larger than %d MiB", maxFileSize>>20)
	}
	if err != nil || t.opts.Encoding == "" {
		return data, err
	}
	page, err := t.opts.codePage()
	if err == nil {
		data, _, err = transform.Bytes(unicode.BOMOverride(page.NewDecoder()), data)
	}
	return data, err
}

func readCSV(name string, data []byte) source {
	sheet := pbxcsv.Read(name, data)
	s := source{faults: sheet.Errors}
	for _, e := range sheet.Entries {
		s.entries = append(s.entries, entry{e.ID, e.Over, e})
	}
	return s
}
