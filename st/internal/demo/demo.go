// Package demo shows a node at work: it has sample files, simulated peers on
// loopback, and scenarios that place real calls, check them and draw them.
package demo

import (
	"bytes"
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"text/template"

	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
	simhss "github.com/trunkline-sip/trunkline/st/internal/sim/hss"
	"github.com/trunkline-sip/trunkline/st/internal/sim/mrfp"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

//go:embed files
var files embed.FS

// Node is what the demo needs to know of the node that serves its files.
type Node struct {
	SIP, Admin netip.AddrPort
	Calls      func() int
	PBXs       store.Store
}

// Lab is the surroundings of the demo's node.
type Lab struct {
	dir   string
	peers map[string]*sim.LivePeer
	hss   *simhss.HSS
	cdf   *cdf.CDF
	mrfp  *mrfp.Live
	town  *town
}

// NewLab starts the peers, and writes the sample files in a temporary directory.
func NewLab() (*Lab, error) {
	dir, err := os.MkdirTemp("", "trunkline-demo-")
	if err != nil {
		return nil, fmt.Errorf("%w; set TMPDIR to a writable directory", err)
	}
	l := &Lab{dir: dir, peers: map[string]*sim.LivePeer{}}
	if l.hss, err = simhss.Start(simhss.Config{}); err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	if l.mrfp, err = mrfp.Start(0, announcementLength); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	if l.cdf, err = cdf.Listen(cdf.Config{CountOnly: true}); err != nil { // or an hour of traffic would fill memory
		return nil, errors.Join(err, l.Close())
	}
	if l.town, err = newTown(); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	for _, name := range peerNames {
		p, err := sim.ListenLive(name, netip.AddrFrom4([4]byte{127, 0, 0, 1}), true)
		if err != nil {
			return nil, errors.Join(err, l.Close())
		}
		l.peers[name] = p
	}
	if err := fs.WalkDir(files, "files", l.writeSample); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Lab) writeSample(name string, entry fs.DirEntry, err error) error {
	if err != nil {
		return err
	}
	path := filepath.Join(l.dir, strings.TrimPrefix(name, "files"))
	if entry.IsDir() {
		return os.MkdirAll(path, 0o700)
	}
	address := func(peer string) netip.AddrPort { return l.peers[peer].Addr }
	addresses := template.FuncMap{"peer": address, "hss": l.hss.Address, "cdf": l.cdf.Address, "mrfp": l.mrfp.Address, "town": l.town.callees.addr.String}
	sample, err := template.New(entry.Name()).Funcs(addresses).ParseFS(files, name)
	if err != nil {
		return err
	}
	var text bytes.Buffer
	if err := sample.Execute(&text, nil); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o600)
}

// NodeFile returns the path of the node file.
func (l *Lab) NodeFile() string { return filepath.Join(l.dir, "node.yaml") }

// DataDir returns the data directory for the node.
func (l *Lab) DataDir() string { return filepath.Join(l.dir, "data") }

// Close stops the peers and removes the directory.
func (l *Lab) Close() error {
	for _, p := range l.peers {
		p.Close()
	}
	if l.town != nil {
		l.town.close()
	}
	if l.cdf != nil {
		l.cdf.Close()
	}
	l.hss.Stop()
	if l.mrfp != nil {
		l.mrfp.Close()
	}
	return os.RemoveAll(l.dir)
}

// Play plays the scenarios and prints each. It stops at the first that fails,
// whose leftovers would fail the rest.
func (l *Lab) Play(ctx context.Context, out io.Writer, node Node) error {
	if err := l.provision(ctx, node.PBXs, "pbx"); err != nil {
		return err
	}
	fmt.Fprintf(out, "Trunkline is on %v. Its peers and its HSS are simulated; the calls are real.\n", node.SIP)
	for i, sc := range scenarios {
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		s := &stage{Lab: l, node: node}
		s.play(sc)
		text := fmt.Sprintf("\n%d. %s\n\n%s\n\n%v\n", i+1, sc.title, indent(sc.story), &s.ladder)
		for _, fact := range s.checks {
			text += indent("ok  "+fact) + "\n"
		}
		if _, err := io.WriteString(out, text); err != nil {
			return err
		}
		if s.failure != "" {
			return fmt.Errorf("call %d (%s) failed: %s", i+1, sc.title, s.failure)
		}
	}
	_, err := fmt.Fprintf(out, "\nAll %d calls went as they should.\n", len(scenarios))
	return err
}

func indent(text string) string { return "   " + strings.ReplaceAll(text, "\n", "\n   ") }

const invitation = `
The node is still up, and calls will flow through it for an hour. Watch them in the console:

   %[6]s

Or, in another terminal:

   %[1]s state --data-dir %[2]s
   %[1]s status --data-dir %[2]s
   %[1]s trace --pbx almgren-dental --data-dir %[2]s
   %[1]s explain --from +441632960123 --to +46846500400 --data-dir %[2]s
   %[1]s pbx list --data-dir %[2]s
   %[1]s records %[2]s/calls %[2]s/mcid
   curl -s http://%[3]v/metrics | grep ^trunkline
   sipp -sn uac -s +4687190123 -m 1 -i 127.0.0.1 %[4]v

Its files are in %[5]s. Ctrl-C stops it and removes them.

`

// Open makes the peers answer all calls and starts the town's traffic. It says
// how to talk to the node with program, and gives the link to its console.
func (l *Lab) Open(ctx context.Context, out io.Writer, node Node, program, link string) error {
	if err := l.provision(ctx, node.PBXs, "town"); err != nil {
		return err
	}
	for _, p := range l.peers {
		p.AnswerAll()
	}
	l.town.wake(ctx, node.SIP)
	_, err := fmt.Fprintf(out, invitation, shellWord(program), shellWord(l.DataDir()), node.Admin, node.SIP, l.dir, link)
	return err
}

// shellWord quotes text, if need be, so that it can be pasted into a shell.
func shellWord(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-"
	if strings.Trim(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
