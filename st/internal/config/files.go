package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// hostFS is the machine's files, by relative or absolute path. No fs.Sub will
// do, since a node file may name ../certs or /etc/ssl.
type hostFS struct{}

func (hostFS) Open(name string) (fs.File, error)     { return os.Open(name) }
func (hostFS) Stat(name string) (fs.FileInfo, error) { return os.Stat(name) }

// files reads a node file and what it names.
type files struct {
	fs   fs.FS
	node string // the path of the node file
}

// resolve returns the path that the node file means by name.
func (f files) resolve(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(filepath.Dir(f.node), name)
}

// read returns a file of at most yamlfile.MaxFileSize. Its errors do not name the file.
func (f files) read(name string) ([]byte, error) {
	file, err := f.fs.Open(name)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, yamlfile.MaxFileSize+1))
	if len(data) > yamlfile.MaxFileSize {
		return nil, fmt.Errorf("the file is larger than %d MiB", yamlfile.MaxFileSize>>20)
	}
	return data, withoutPath(err)
}

// documents reads and parses a YAML file.
func (f files) documents(name string) ([]*yamlfile.Document, yamlfile.Errors) {
	data, err := f.read(name)
	if err != nil {
		return nil, yamlfile.Errors{{File: name, Cause: err.Error()}}
	}
	return yamlfile.Parse(name, data)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
