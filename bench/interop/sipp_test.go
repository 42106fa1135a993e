//go:build interop

package interop

import (
	"encoding/csv"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// sippLimit outlasts a transaction's timeout of 32 s.
const sippLimit = 50 * time.Second

// A sipp is one end of some calls.
type sipp struct {
	*lab.Process
	dir, name string
	calls     int
}

// A batch is some calls of one scenario from ../sipp.
type batch struct {
	scenario  string
	calls     int
	transport string // of the caller and the callee: "udp" or "tcp"
	// The caller calls server, from a free port on callerIP or else 127.0.0.1.
	callerIP       netip.Addr
	server, callee netip.AddrPort
	// Further arguments, for both ends and for the caller alone.
	args, callerArgs []string
}

// run makes the calls, requires that both ends find every one good, and
// returns how many messages they retransmitted.
func (b batch) run(t *testing.T) int {
	t.Helper()
	callee := b.start(t, "callee", b.callee)
	must(t, callee.AwaitListening(b.transport, b.callee))
	return b.startCaller(t).finish(t) + callee.finish(t)
}

func (b batch) startCaller(t *testing.T) *sipp {
	t.Helper()
	if !b.callerIP.IsValid() {
		b.callerIP = lab.Loopback
	}
	return b.start(t, "caller", freeAddrOn(t, b.callerIP), append(b.callerArgs, "-r", "50", b.server.String())...)
}

func (b batch) start(t *testing.T, role string, local netip.AddrPort, args ...string) *sipp {
	t.Helper()
	s := &sipp{dir: t.TempDir(), name: b.scenario + "-" + role, calls: b.calls}
	scenario, err := filepath.Abs(filepath.Join("..", "sipp", s.name+".xml"))
	must(t, err)
	port := func(addr netip.AddrPort) string { return strconv.Itoa(int(addr.Port())) }
	command := []string{
		paths.sipp, "-sf", scenario, "-nostdin", "-m", strconv.Itoa(b.calls), "-l", strconv.Itoa(b.calls),
		"-t", map[string]string{"udp": "u1", "tcp": "t1"}[b.transport], "-max_socket", "100",
		"-i", local.Addr().String(), "-p", port(local), "-bind_local",
		"-mi", "127.0.0.1", "-mp", port(freeAddr(t)), "-ci", "127.0.0.1", "-cp", port(freeAddr(t)),
		"-trace_stat", "-stf", "statistics.csv", "-trace_err", "-error_file", s.name + "-errors.log",
		"-trace_msg", "-message_file", s.name + "-messages.log", "-trace_logs", "-log_file", "logged.txt",
	}
	s.Process = start(t, s.dir, s.name, slices.Concat(command, b.args, args)...)
	return s
}

// finish waits for SIPp to end with no failed call, and returns its count of retransmissions.
func (s *sipp) finish(t *testing.T) int {
	t.Helper()
	must(t, s.Wait(sippLimit))
	if good, failed := s.counter(t, "SuccessfulCall(C)"), s.counter(t, "FailedCall(C)"); good != s.calls || failed != 0 {
		t.Fatalf("%s: %d calls succeeded and %d failed, of %d", s.name, good, failed, s.calls)
	}
	return s.counter(t, "Retransmissions(C)")
}

func (s *sipp) read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(s.dir, name))
	must(t, err)
	return string(text)
}

func (s *sipp) counter(t *testing.T, name string) int {
	t.Helper()
	reader := csv.NewReader(strings.NewReader(s.read(t, "statistics.csv")))
	reader.Comma = ';'
	rows, err := reader.ReadAll()
	must(t, err)
	if len(rows) < 2 || !slices.Contains(rows[0], name) {
		t.Fatalf("%s: the statistics have no %s", s.name, name)
	}
	value, err := strconv.Atoi(rows[len(rows)-1][slices.Index(rows[0], name)])
	must(t, err)
	return value
}

// deployment returns the caller's arguments for one case of the routing scenario.
func deployment(name, nextHop string) []string {
	return []string{"-set", name, "true", "-key", "next", nextHop}
}

// tolerant lets the lossy scenario pass over late and repeated messages.
var tolerant = []string{"-default_behaviors", "all,-abortunexp"}
