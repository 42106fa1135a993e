//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// A proxy is Kamailio, set up by testdata/proxy.cfg.
type proxy struct {
	*lab.Process
	name     string
	udp      netip.AddrPort
	next     string        // the URI that it sends new calls to
	patience time.Duration // with a request that gets no response; 32 s if zero
	tls      *lab.NodeTLS
}

func (p *proxy) start(t *testing.T) {
	t.Helper()
	config, err := filepath.Abs(filepath.Join("testdata", "proxy.cfg"))
	must(t, err)
	if p.patience == 0 {
		p.patience = 32 * time.Second
	}
	dir := t.TempDir()
	command := []string{paths.kamailio, "-f", config, "-DD", "-E", "-Y", dir, "-m", "64", "--atexit=no"}
	define := func(format string, value any) { command = append(command, "-A", fmt.Sprintf(format, value)) }
	define("LISTEN=udp:%v", p.udp)
	define("NEXT=%q", p.next)
	define("PATIENCE=%d", p.patience.Milliseconds())
	if p.tls != nil {
		define("TLS_LISTEN=tls:%v", p.tls.Listen)
		define("CERTIFICATE=%q", p.tls.Certificate)
		define("KEY=%q", p.tls.Key)
		define("CA=%q", p.tls.CA)
	}
	p.Process = start(t, dir, p.name, command...)
	must(t, p.AwaitListening("udp", p.udp))
	if p.tls != nil {
		must(t, p.AwaitListening("tcp", p.tls.Listen))
	}
}

// relayed returns how many calls had a request relayed between two transports.
func (p *proxy) relayed(method, from, to string) int {
	calls := map[string]bool{}
	entry := regexp.MustCompile(fmt.Sprintf(`(?i)relayed %s (\S+) from %s to %s`, method, from, to))
	for _, match := range entry.FindAllStringSubmatch(p.Log(), -1) {
		calls[match[1]] = true
	}
	return len(calls)
}

// callThrough makes calls that each end hangs up, and requires that every
// request pass both proxies, which speak to Trunkline over inner.
func callThrough(t *testing.T, near, far *proxy, callee netip.AddrPort, inner string) {
	t.Helper()
	const calls = 10
	for _, scenario := range []string{"lossy", "hangup"} {
		batch{scenario: scenario, calls: calls, transport: "udp", server: near.udp, callee: callee, args: tolerant}.run(t)
	}
	for p, hop := range map[*proxy][2]string{near: {"udp", inner}, far: {inner, "udp"}} {
		for _, method := range []string{"INVITE", "ACK"} {
			if got := p.relayed(method, hop[0], hop[1]); got != 2*calls {
				t.Errorf("%s relayed the %s of %d calls, want %d", p.name, method, got, 2*calls)
			}
		}
		byes := p.relayed("BYE", hop[0], hop[1])
		if inner != "udp" {
			byes += p.relayed("BYE", hop[1], hop[0])
		}
		if byes != 2*calls {
			t.Errorf("%s relayed the BYE of %d calls, want %d", p.name, byes, 2*calls)
		}
	}
}

func TestKamailioOnEachSide(t *testing.T) {
	t.Parallel()
	callee := freeAddr(t)
	far := &proxy{name: "far-proxy", udp: freeAddr(t), next: "sip:" + callee.String()}
	node := startNode(t, lab.NodeConfig{Route: lab.LooseRoute(far.udp.String(), "udp")})
	near := &proxy{name: "near-proxy", udp: freeAddr(t), next: "sip:" + node.SIP.String()}
	far.start(t)
	near.start(t)
	callThrough(t, near, far, callee, "udp")
}
