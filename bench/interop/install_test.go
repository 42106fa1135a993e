//go:build interop

package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

const packagingDir = "../../cmd/trunkline/packaging"

// outputIn runs a command in dir, with env unless that is nil, and requires it to succeed.
func outputIn(t *testing.T, dir string, env []string, command ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Env = dir, env
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", command, err, output)
	}
	return string(output)
}

func requireMatch(t *testing.T, text, pattern string) []string {
	t.Helper()
	match := regexp.MustCompile("(?m)" + pattern).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("nothing like %s in:\n%s", pattern, text)
	}
	return match
}

func TestDebianPackage(t *testing.T) {
	dist, root, bare := t.TempDir(), t.TempDir(), []string{}
	outputIn(t, ".", append(os.Environ(), "VERSION=v1.2.3-rc1"), packagingDir+"/build", dist, runtime.GOARCH)
	outputIn(t, dist, nil, "sha256sum", "--check", "SHA256SUMS")
	outputIn(t, dist, nil, "dpkg-deb", "--raw-extract", "trunkline_1.2.3~rc1_"+runtime.GOARCH+".deb", root)
	program := filepath.Join(root, "usr/bin/trunkline")

	t.Run("contents", func(t *testing.T) {
		requireMatch(t, outputIn(t, root, bare, program, "version"), `1\.2\.3~rc1`)
		requireMatch(t, outputIn(t, root, nil, "cat", "DEBIAN/conffiles"), `\A/etc/trunkline/node.yaml\n/etc/trunkline/pbx/office.yaml\n\z`)
		requireMatch(t, outputIn(t, root, bare, program, "check", "--config", "etc/trunkline/node.yaml"), `is valid: 1 PBX$`)
		outputIn(t, root, nil, "md5sum", "--check", "DEBIAN/md5sums")
		outputIn(t, root+"/usr/share", nil, "ls", "bash-completion/completions/trunkline", "doc/trunkline/docs/install.md",
			"doc/trunkline/docs/monitoring/alerts.yaml", "doc/trunkline/docs/monitoring/grafana.json")
		for _, script := range []string{"postinst", "prerm", "postrm"} {
			outputIn(t, root, nil, "sh", "-n", "DEBIAN/"+script)
		}
	})
	t.Run("demo", func(t *testing.T) {
		requireMatch(t, outputIn(t, t.TempDir(), bare, program, "demo", "--once"), "INVITE")
	})
	t.Run("unit", func(t *testing.T) { runUnit(t, root) })
}

// runUnit runs the unit's commands as systemd would, but under root and on free ports.
func runUnit(t *testing.T, root string) {
	unit, state := outputIn(t, root, nil, "cat", "lib/systemd/system/trunkline.service"), t.TempDir()
	command := func(key string) []string {
		line := requireMatch(t, unit, "^"+key+"=(.*)")[1]
		return strings.Fields("env -i STATE_DIRECTORY=" + state + strings.ReplaceAll(" "+line, " /", " "+root+"/"))
	}
	starter := outputIn(t, root, nil, "cat", "etc/trunkline/node.yaml")
	writeFile(t, root, "etc/trunkline/node.yaml", strings.NewReplacer(":5060", ":0", ":8060", ":0").Replace(starter))

	node := start(t, t.TempDir(), "trunkline", command("ExecStart")...)
	must(t, node.Await("the start", func() bool { return strings.Contains(node.Log(), "node started") }))
	reload := command("ExecReload")
	outputIn(t, "/", nil, reload...)
	writeFile(t, root, "etc/trunkline/pbx/office.yaml", "id: office\ncolour: red\n")
	output, err := exec.Command(reload[0], reload[1:]...).CombinedOutput()
	if err == nil || !strings.Contains(string(output), "office.yaml:2") {
		t.Errorf("a reload of a faulty file gave %v:\n%s", err, output)
	}
	must(t, node.Signal(syscall.SIGTERM))
	must(t, node.Wait(lab.Patience))
}

func TestPackageVersionsRiseWithHistory(t *testing.T) {
	script, err := filepath.Abs(packagingDir + "/version")
	must(t, err)
	dir, last := t.TempDir(), "0"
	env := []string{"PATH=" + os.Getenv("PATH"), "GIT_CONFIG_NOSYSTEM=1", "GIT_COMMITTER_DATE=2030-01-02T03:04:05Z"}
	const commit = "git add . && git -c user.name=test -c user.email=test@test.invalid commit -m change"
	for _, step := range []struct{ do, want string }{
		{"touch file", `0\.0\.0`},
		{"git init && " + commit, `0\.0\.0\+20300102030405\.g\w{12}`},
		{"git tag v1.2.0-rc1", `1\.2\.0~rc1`},
		{"echo >>file && " + commit + " && git tag v1.2.0", `1\.2\.0`},
		{"echo >>file && " + commit, `1\.2\.0\+20300102030405\.g\w{12}`},
		{"echo >>file", `1\.2\.0\+.*\.dirty`},
	} {
		outputIn(t, dir, env, "sh", "-c", step.do)
		version := requireMatch(t, outputIn(t, dir, env, script), "^"+step.want+"$")[0]
		outputIn(t, dir, env, "dpkg", "--compare-versions", version, "gt", last)
		last = version
	}
}
