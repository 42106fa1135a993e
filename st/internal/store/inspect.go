package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

const copyPatience = 10 * time.Second

// Inspect compiles the embedded store in dir for cfg, as a start would, and
// returns the PBXs that it would serve and the faults of the rest. It works on
// a copy and takes no lock, so a node may run, start or stop meanwhile.
func Inspect(dir string, cfg *config.Node) (*pbx.Index, []Fault, error) {
	file, err := os.Open(filepath.Join(dir, fileName))
	if errors.Is(err, fs.ErrNotExist) {
		return new(pbx.Index), nil, nil
	}
	if err != nil {
		return nil, nil, fmt.Errorf("cannot read the store: %w", err)
	}
	defer file.Close()
	twin, err := os.CreateTemp("", "trunkline-check-")
	if err != nil {
		return nil, nil, fmt.Errorf("cannot copy the store: %w; set TMPDIR to a writable directory", err)
	}
	defer os.Remove(twin.Name())
	if err := errors.Join(copyBetweenCommits(twin, file), twin.Close()); err != nil {
		return nil, nil, fmt.Errorf("cannot copy %s: %w", file.Name(), err)
	}
	db, err := openFile(twin.Name(), file.Name())
	if err != nil {
		return nil, nil, err
	}
	defer db.Close()
	all, err := db.compileAll(cfg)
	return all.served, all.unserved, err
}

// copyBetweenCommits relies on how bbolt commits: it writes only to pages that
// the last commit does not use, and then to one of the first two.
func copyBetweenCommits(to, from *os.File) error {
	const headSize = 2 * 64 << 10 // two pages of the largest size
	head := func() ([]byte, error) { return io.ReadAll(io.NewSectionReader(from, 0, headSize)) }
	for end := time.Now().Add(copyPatience); time.Now().Before(end); {
		before, beforeErr := head()
		_, copyErr := io.Copy(io.NewOffsetWriter(to, 0), io.NewSectionReader(from, 0, 1<<62))
		after, afterErr := head()
		if err := errors.Join(beforeErr, copyErr, afterErr); err != nil || bytes.Equal(before, after) {
			return err
		}
	}
	return errors.New("the node changes it without a pause; try again when provisioning is quiet")
}
