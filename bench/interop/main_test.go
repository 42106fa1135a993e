//go:build interop

package interop

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

const debianPackages = "sip-tester kamailio kamailio-tls-modules baresip-core dnsmasq-base tshark freediameterd freediameter-extensions erlang-megaco iproute2 redis-server " +
	"chromium fonts-dejavu-core sngrep prometheus"

// binaryVariable names a Trunkline binary to test instead of building one.
const binaryVariable = "INTEROP_TRUNKLINE"

// paths holds where each program is.
var paths struct{ sipp, kamailio, baresip, baresipModules, dnsmasq, tshark, freeDiameter, freeDiameterModules, ip string }

func TestMain(m *testing.M) {
	if err := run(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(m *testing.M) error {
	if err := findPrograms(); err != nil {
		return fmt.Errorf("%w\nThese tests need: apt-get install %s", err, debianPackages)
	}
	if os.Getenv(binaryVariable) == "" {
		dir, err := os.MkdirTemp("", "interop-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		binary := filepath.Join(dir, "trunkline")
		if output, err := exec.Command("go", "build", "-o", binary, "../../cmd/trunkline").CombinedOutput(); err != nil {
			return fmt.Errorf("build trunkline: %w\n%s", err, output)
		}
		if err := os.Setenv(binaryVariable, binary); err != nil {
			return err
		}
	}
	m.Run()
	return nil
}

func findPrograms() error {
	var missing []error
	program := func(name, debianPackage string) string {
		path, err := lab.Find(name, debianPackage)
		missing = append(missing, err)
		return path
	}
	module := func(pattern, debianPackage string) string {
		found, _ := filepath.Glob(pattern)
		if len(found) == 0 {
			missing = append(missing, fmt.Errorf("%s is missing: install the Debian package %s", pattern, debianPackage))
			return ""
		}
		return filepath.Dir(found[0])
	}
	paths.sipp = program("sipp", "sip-tester")
	paths.kamailio = program("kamailio", "kamailio")
	paths.baresip = program("baresip", "baresip-core")
	paths.dnsmasq = program("dnsmasq", "dnsmasq-base")
	paths.tshark = program("tshark", "tshark")
	paths.freeDiameter = program("freeDiameterd", "freediameterd")
	paths.ip = program("ip", "iproute2")
	paths.freeDiameterModules = module("/usr/lib/freeDiameter/acl_wl.fdx", "freediameter-extensions")
	paths.baresipModules = module("/usr/lib/baresip/modules/ctrl_tcp.so", "baresip-core")
	module("/usr/lib/*/kamailio/modules/tls.so", "kamailio-tls-modules")
	return errors.Join(missing...)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func freeAddr(t *testing.T) netip.AddrPort { return freeAddrOn(t, lab.Loopback) }

func freeAddrOn(t *testing.T, ip netip.Addr) netip.AddrPort {
	t.Helper()
	addr, err := lab.FreeAddr(ip)
	must(t, err)
	return addr
}

func writeFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// start runs a program in dir until the test ends.
func start(t *testing.T, dir, name string, command ...string) *lab.Process {
	t.Helper()
	process, err := lab.Start(dir, name, command...)
	must(t, err)
	t.Cleanup(func() {
		process.Stop()
		showLogs(t, dir)
	})
	return process
}

// showLogs prints the logs in dir if the test has failed.
func showLogs(t *testing.T, dir string) {
	const limit = 8000 // bytes from each end of a log
	if !t.Failed() {
		return
	}
	logs, _ := filepath.Glob(filepath.Join(dir, "*.log"))
	for _, path := range logs {
		data, _ := os.ReadFile(path)
		text := string(data)
		if len(text) > 2*limit {
			text = text[:limit] + "\n[...]\n" + text[len(text)-limit:]
		}
		t.Logf("==== %s\n%s", filepath.Base(path), text)
	}
}

// startNode runs Trunkline until the test ends, by when it must hold no call.
func startNode(t *testing.T, config lab.NodeConfig) *lab.Node {
	t.Helper()
	dir := t.TempDir()
	config.Shards = cmp.Or(config.Shards, 4) // so that messages cross between loops on any machine
	config.MaxDelay = lab.Patience           // so that a busy machine sheds no call
	node, err := lab.StartNode(dir, config, os.Getenv(binaryVariable))
	must(t, err)
	t.Cleanup(func() {
		if !t.Failed() {
			if err := node.AwaitNoCalls(); err != nil {
				t.Error(err)
			}
		}
		if t.Failed() {
			t.Logf("==== metrics\n%s", ownMetrics(node))
		}
		node.Stop()
		showLogs(t, dir)
	})
	return node
}

// ownMetrics returns those of Trunkline's metrics that are not zero.
func ownMetrics(node *lab.Node) string {
	page, err := node.Metrics()
	if err != nil {
		return err.Error()
	}
	var kept strings.Builder
	for line := range strings.Lines(page) {
		if strings.HasPrefix(line, "trunkline_") && !strings.HasSuffix(line, " 0\n") {
			kept.WriteString(line)
		}
	}
	return kept.String()
}
