package lab

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
)

var admissionLine = regexp.MustCompile(`(?m)^admission:.*\n`)

// LiftCallLimit leaves the PBX of the node that was started in dir with no admission limit at all.
func (n *Node) LiftCallLimit(dir string) error {
	path := filepath.Join(dir, "pbx", "acme.yaml")
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	reloads := func() int { return strings.Count(n.Log(), "configuration reloaded") }
	before := reloads()
	if err := errors.Join(os.WriteFile(path, admissionLine.ReplaceAll(text, nil), 0o600), syscall.Kill(n.pid, syscall.SIGHUP)); err != nil {
		return err
	}
	return n.Await("a reload", func() bool { return reloads() > before })
}
