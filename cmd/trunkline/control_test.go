package main

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestStatusIsACheck(t *testing.T) {
	s := newShell(t).withFiles()
	s.run("status --config node.yaml", exitUnreachable)
	s.serve("")
	s.run("status", 0, "^State +unlocked$", "^Calls +0 of 10 licensed$", "^Alarms +none$")
	s.run("status --json", 0, `"role": "admin"`, `"answer_ratio": null`)

	s.write("node.yaml", strings.Replace(nodeFile, "calls: 10", "calls: 10, expires: 2001-01-01", 1))
	s.run("reload", 0, "^warning: the licence expired")
	s.run("status", exitNeedsAttention, `^Alarm +licence_invalid \(critical\)`)
	s.run("state locked", 0)
	s.run("status", exitNotInService, "trunkline state unlocked")
}

func TestReloadNamesChangesAndFaults(t *testing.T) {
	s := newShell(t).withFiles()
	s.serve("")
	s.run("reload --strict", 0, `\Areloaded: 1 PBX\n`)
	s.write("node.yaml", strings.Replace(nodeFile, "calls: 10", "calls: 20", 1)+"bogus: 1\n")
	s.write("pbx/acme.yaml", fmt.Sprintf(pbxFile, "127.0.0.1:9")+"blocked: maybe\n")
	s.run("reload", exitFailed, `^/\S+/node.yaml:9: `, `^/\S+/pbx/acme.yaml:5: blocked`, "nothing was reloaded")
	s.run("reload --json", exitFailed, `"cause": "\S+acme.yaml:5`)
	s.run("status", 0, "of 10 licensed")

	s.write("node.yaml", strings.NewReplacer("calls: 10", "calls: 20", "shards: 2", "shards: 3").Replace(nodeFile))
	s.write("pbx/acme.yaml", fmt.Sprintf(pbxFile, "127.0.0.1:10"))
	s.write("pbx/beta.yaml", strings.NewReplacer("acme", "beta", "719", "720").Replace(fmt.Sprintf(pbxFile, "127.0.0.1:9")))
	s.run("reload", 0, "^changed: licence.calls$", "^PBXs added: beta$", "^PBXs changed: acme$", "^needs a restart: sip.shards$")
	s.write("pbx/beta.yaml", "")
	s.run("reload --strict", exitNeedsAttention, "^PBXs removed: beta$", "restart it to take up sip.shards")
}

func TestCallsAndRoutesSayWhatToDo(t *testing.T) {
	s := newShell(t).withFiles()
	s.serve("")
	s.run("calls", 0, "^no calls$")
	s.run("calls list --json", 0, `"calls": \[\]`)
	s.run("calls show .", exitFailed, "no call in progress")
	s.run("calls hangup gone", exitFailed, `"trunkline calls" lists`)
	for _, list := range []string{"calls", "calls failed"} {
		s.run(list+" --pbx acne", 0, `no PBX in service has the id "acne"`)
		s.run(list+" --pbx acme", 0, `\Ano (failed )?calls\n\z`)
		s.run(list+" --pbx=", exitUsage, "--pbx is empty")
		s.run(list+" --number=", exitUsage, "--number is empty")
	}
	s.run("calls lsit", exitUsage, "unknown command")
	s.run("calls --limit 0", exitUsage, "from 1 to 1000")
	s.run("routes", 0, `^acme +0 +main +active +ready +- +sip:127.0.0.1:9;lr$`)
	s.run("routes acme", 0, `^Main number +\+4687190000$`)
	s.run("routes acne", exitFailed, "--search")
	s.run("routes --state odd", exitUsage, "ready, guarded")
	s.run("routes clear acme", 0, "no guard to clear")
	s.run("routes clear acme spare", exitFailed, "it has main")
	s.run("version --json", 0, `"version": "`)
}

func TestCompletionAsksTheNode(t *testing.T) {
	s := newShell(t).withFiles()
	for _, name := range []string{"bash", "zsh", "fish"} {
		s.run("completion "+name, 0, "__complete")
	}
	s.run("__complete routes clear --config node.yaml a", 0, `\A:4$`)
	for _, takesNoFile := range []string{"status", "trace", "calls failed"} {
		s.run("__complete "+takesNoFile+" n", 0, `\A:4$`)
	}
	s.run("__complete pbx apply n", 0, `\A:0$`)
	s.serve("--data-dir data")
	for typed, want := range map[string]string{
		"routes --data-dir data a": "acme", "calls --data-dir data --pbx ac": "acme", "pbx get --data-dir data acme": "acme",
		"routes clear --data-dir data acme m": "main", "pbx block acme --data-dir data --route m": "main",
		"routes --state g": "guarded", "state sh": "shutting_down",
	} {
		s.run("__complete "+typed, 0, "^"+want+"$")
	}
}

func TestEveryCommandIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/operations.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, command := range rootCommand().Commands() {
		if !strings.Contains(string(manual), "| `trunkline "+command.Name()) {
			t.Errorf("docs/operations.md has no row for %s", command.Name())
		}
	}
}
