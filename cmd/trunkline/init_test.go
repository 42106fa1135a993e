package main

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func (s *shell) contents(name string) string {
	s.Helper()
	text, err := os.ReadFile(filepath.Join(s.home, name))
	s.must(err)
	return string(text)
}

func TestTheStarterChecksAndServesOnLoopback(t *testing.T) {
	s := newShell(t)
	s.run("init", 0, "^Wrote node.yaml and pbx/office.yaml", "^  trunkline serve --config node.yaml$")
	s.run("check --config node.yaml", 0, `\Anode.yaml is valid: 1 PBX\n\z`)
	s.write("node.yaml", strings.NewReplacer(":5060", ":0", ":8060", ":0").Replace(s.contents("node.yaml")))
	node := s.serve("")
	s.run("state", 0, "^unlocked")
	node.signal(syscall.SIGTERM).exits(0, `udp://127.0.0.1:\d+ tcp://127.0.0.1:\d+\]" admin=127.0.0.1:`)
}

// These are only checked: nothing is sent to their addresses.
func TestInitWritesARealTrunk(t *testing.T) {
	for flags, wanted := range map[string][]string{
		"--domain sip.example.net --listen 192.0.2.10 --transit 192.0.2.1 --pbx-number +46-8-7190000 --pbx-address 198.51.100.7:5070": {
			`"sip:office@sip.example.net"`, `"tcp://192.0.2.10:5060"`, `- "192.0.2.1"`, `"sip:192.0.2.1:5060;lr"`,
			`"+46-8-7190000"`, `- "198.51.100.7"`, `"sip:198.51.100.7:5070;lr"`,
		},
		"--listen 0.0.0.0 --transit 192.0.2.1 --pbx-address 192.0.2.1:5062": {`- "192.0.2.1:5062"`},
		"--listen [2001:db8::10]:5070 --transit 2001:db8::1":                {`"sip:[2001:db8::1]:5060;lr"`, `"sip:[::1]:5080;lr"`},
		"--domain null": {`domain: "null"`},
	} {
		t.Run(flags, func(t *testing.T) {
			s := newShell(t)
			s.run("init it's/new "+flags, 0, `--config 'it'\\''s/new/node.yaml'$`)
			s.run("check --config it's/new/node.yaml", 0, `is valid: 1 PBX$`)
			text := s.contents("it's/new/node.yaml") + s.contents("it's/new/pbx/office.yaml")
			for _, want := range wanted {
				if !strings.Contains(text, want) {
					t.Errorf("no %s in:\n%s", want, text)
				}
			}
		})
	}
}

func TestInitNeverOverwrites(t *testing.T) {
	s := newShell(t)
	s.write("a/node.yaml", "mine")
	s.write("b/pbx/office.yaml", "mine")
	s.run("init a", exitFailed, "a/node.yaml is already there")
	s.run("init b", exitFailed, "b/pbx/office.yaml is already there")
	left, _ := filepath.Glob(filepath.Join(s.home, "[ab]/*"))
	if len(left) != 2 || s.contents("a/node.yaml")+s.contents("b/pbx/office.yaml") != "minemine" {
		t.Errorf("init changed something: %v", left)
	}
}
