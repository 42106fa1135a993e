//go:build interop

package interop

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
	"github.com/trunkline-sip/trunkline/bench/internal/parties"
)

const pairDomain = "pair.example"

// A site is a pair of nodes with all that surrounds it. It needs a network
// namespace of its own, because Kamailio can ask for names only at port 53.
//
//	caller - Kamailio - primary or secondary - Kamailio - callee
type site struct {
	t                  *testing.T
	primary, secondary *member
	parties            *parties.Parties
	ledger             *ledger
	redis              *lab.Process
	redisAddr, control netip.AddrPort
}

// siteConfig says how a site differs from the usual one.
type siteConfig struct {
	alone       bool // it needs the whole machine, so no other test runs beside it
	unclustered bool
	ownNames    bool // each node's Contact leads to itself first, and not to the primary
	callLimit   int
	maxLength   time.Duration
}

// onSite runs a test on a new site, in a network namespace of its own.
func onSite(t *testing.T, config siteConfig, test func(*site)) {
	t.Helper()
	if !config.alone {
		t.Parallel()
	}
	if isolated(t) {
		test(startSite(t, config))
	}
}

func startSite(t *testing.T, config siteConfig) *site {
	t.Helper()
	s := &site{t: t, ledger: startLedger(t), redisAddr: freeAddr(t), control: freeAddr(t)}
	icscf := freeAddr(t)
	var err error
	s.parties, err = parties.Listen(icscf)
	must(t, err)
	t.Cleanup(func() {
		s.parties.Close()
		faults := s.parties.Faults()
		if len(faults) > 0 {
			t.Errorf("the parties saw %d faults, first:\n%v", len(faults), errors.Join(faults[:min(len(faults), 3)]...))
		}
	})
	if !config.unclustered {
		s.startRedis()
	}
	// A call changes shard as it changes node.
	s.primary, s.secondary = s.startMember("st1", 4, icscf, config), s.startMember("st2", 3, icscf, config)
	s.startICSCF(icscf, s.startDNS())
	return s
}

func (s *site) program(name, debianPackage string) string {
	s.t.Helper()
	path, err := lab.Find(name, debianPackage)
	must(s.t, err)
	return path
}

// startRedis starts a server that is empty, and keeps nothing on disk.
func (s *site) startRedis() {
	s.t.Helper()
	s.redis = start(s.t, s.t.TempDir(), "redis", s.program("redis-server", "redis-server"), "--save", "", "--loglevel", "warning",
		"--bind", s.redisAddr.Addr().String(), "--port", fmt.Sprint(s.redisAddr.Port()))
	must(s.t, s.redis.AwaitListening("tcp", s.redisAddr))
}

// startDNS serves the pair's SRV records, and asks no other server.
func (s *site) startDNS() netip.Addr {
	s.t.Helper()
	addr := netip.AddrPortFrom(lab.Loopback, 53)
	command := []string{paths.dnsmasq, "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/example/",
		"--local-ttl=600", "--log-queries", "--log-facility=-", "--bind-interfaces", "--listen-address=" + addr.Addr().String()}
	for name, targets := range map[string][]*member{
		pairDomain:            {s.primary, s.secondary},
		s.primary.ownName():   {s.primary, s.secondary},
		s.secondary.ownName(): {s.secondary, s.primary},
	} {
		for priority, m := range targets {
			command = append(command, fmt.Sprintf("--srv-host=_sip._udp.%s,host.%s,%d,%d,0", name, pairDomain, m.SIP.Port(), priority))
		}
	}
	command = append(command, fmt.Sprintf("--host-record=host.%s,%v", pairDomain, lab.Loopback))
	must(s.t, start(s.t, s.t.TempDir(), "dnsmasq", command...).AwaitListening("udp", addr))
	return addr.Addr()
}

// startICSCF runs Kamailio in a mount namespace where /etc/resolv.conf names only our server.
func (s *site) startICSCF(addr netip.AddrPort, nameServer netip.Addr) {
	s.t.Helper()
	config, err := filepath.Abs(filepath.Join("testdata", "icscf.cfg"))
	must(s.t, err)
	dir := s.t.TempDir()
	resolver := writeFile(s.t, dir, "resolv.conf", fmt.Sprintf("nameserver %v\n", nameServer))
	kamailio := start(s.t, dir, "icscf", s.program("unshare", "util-linux"), "--mount",
		"sh", "-c", `mount --bind "$0" /etc/resolv.conf && exec "$@"`, resolver,
		paths.kamailio, "-f", config, "-DD", "-E", "-Y", dir, "-m", "1024", "-x", "tlsf", "--atexit=no",
		"-A", fmt.Sprintf("LISTEN=udp:%v", addr), "-A", fmt.Sprintf(`CONTROL="tcp:%v"`, s.control), "-A", `PAIR="sip:`+pairDomain+`"`)
	must(s.t, kamailio.AwaitListening("udp", addr))
	must(s.t, kamailio.AwaitListening("tcp", s.control))
}

func (s *site) kamcmd(args ...string) {
	s.t.Helper()
	runOnce(s.t, append([]string{s.program("kamcmd", "kamailio"), "-s", "tcp:" + s.control.String()}, args...)...)
}

// failOver has the I-CSCF give up on a silent target after 3 s while act runs.
// At other times it waits 30 s, so that a busy machine is not taken for a dead node.
func (s *site) failOver(act func()) {
	s.t.Helper()
	s.kamcmd("cfg.set_now_int", "tm", "fr_timer", "3000")
	act()
	s.kamcmd("cfg.set_now_int", "tm", "fr_timer", "30000")
}

// failBack has the I-CSCF forget which targets failed, as it would after some minutes.
func (s *site) failBack() { s.kamcmd("dst_blocklist.delete_all") }

// A member is a node that keeps its addresses and its data from one run to the next.
type member struct {
	*lab.Node
	t         *testing.T
	dir       string
	clustered bool
	runs      int
}

func (s *site) startMember(name string, shards int, icscf netip.AddrPort, site siteConfig) *member {
	s.t.Helper()
	config := lab.NodeConfig{
		Name: name, Shards: shards, Contact: pairDomain, CDF: s.ledger.addr, CallLimit: site.callLimit, AdmitAnonymous: true,
		Route: lab.LooseRoute(icscf.String(), "udp"), NextRoute: lab.LooseRoute(s.parties.CalleeAddr().String(), "udp"),
		MaxDelay: lab.Patience,
	}
	if !site.unclustered {
		config.Sections += fmt.Sprintf("cluster: {node: %s, redis: \"redis://%v\"}\n", name, s.redisAddr)
	}
	if site.maxLength > 0 {
		config.Sections += fmt.Sprintf("session: {max_length: %v}\n", site.maxLength)
	}
	m := &member{Node: &lab.Node{NodeConfig: config}, t: s.t, dir: s.t.TempDir(), clustered: !site.unclustered}
	if site.ownNames {
		m.Contact = m.ownName()
	}
	s.t.Cleanup(m.finish)
	m.start()
	return m
}

func (m *member) ownName() string { return m.Name + "." + pairDomain }

func (m *member) start() {
	m.t.Helper()
	if m.runs++; m.runs > 1 {
		must(m.t, os.Rename(filepath.Join(m.dir, "trunkline.log"), filepath.Join(m.dir, fmt.Sprintf("run%d.log", m.runs-1))))
	}
	node, err := lab.StartNode(m.dir, m.NodeConfig, os.Getenv(binaryVariable))
	must(m.t, err)
	m.Node = node
	if m.clustered {
		m.await("trunkline_cluster_up", 1)
	}
}

func (m *member) finish() {
	if m.Process == nil {
		return
	}
	if m.Running() {
		_ = m.Signal(syscall.SIGCONT)
		if m.t.Failed() {
			m.t.Logf("==== metrics of %s\n%s", m.Name, ownMetrics(m.Node))
		}
	}
	m.Stop()
	showLogs(m.t, m.dir)
}

func kill(t *testing.T, p *lab.Process) {
	t.Helper()
	must(t, p.Signal(syscall.SIGKILL))
	if err := p.Wait(lab.Patience); p.Running() {
		t.Fatal(err)
	}
}

// terminate requires that SIGTERM ends the node, though it has calls, with status 0.
func (m *member) terminate() {
	m.t.Helper()
	must(m.t, m.Signal(syscall.SIGTERM))
	must(m.t, m.Wait(lab.Patience))
}

// count returns the value of a series, or the sum of all those of a metric.
func (m *member) count(name string) (sum int) {
	m.t.Helper()
	page, err := m.Metrics()
	must(m.t, err)
	found := false
	for line := range strings.Lines(page) {
		if strings.HasPrefix(line, name+" ") || strings.HasPrefix(line, name+"{") {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			must(m.t, err)
			sum, found = sum+int(value), true
		}
	}
	if !found {
		m.t.Fatalf("%s has no metric %s", m.Name, name)
	}
	return sum
}

func (m *member) await(name string, want int) {
	m.t.Helper()
	if err := m.Await(name, func() bool { return m.count(name) == want }); err != nil {
		m.t.Fatalf("%s: %v to be %d", m.Name, err, want)
	}
}

// awaitAnswers waits until 100 more calls have been answered through the node.
func (m *member) awaitAnswers() {
	m.t.Helper()
	want := m.count(callsAnswered) + 100
	must(m.t, m.Await("calls to be answered on "+m.Name, func() bool { return m.count(callsAnswered) >= want }))
}

func (m *member) expect(name string, want int) {
	m.t.Helper()
	if got := m.count(name); got != want {
		m.t.Errorf("%s: %s is %d, want %d", m.Name, name, got, want)
	}
}
