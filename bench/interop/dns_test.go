//go:build interop

package interop

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

const trunkDomain = "trunk.example"

// startDNS serves SRV records that prefer first to second, and asks no other server.
func startDNS(t *testing.T, transport string, first, second netip.AddrPort) (*lab.Process, netip.AddrPort) {
	t.Helper()
	addr := freeAddr(t)
	srv := func(host string, target netip.AddrPort, priority int) string {
		return fmt.Sprintf("--srv-host=_sip._%s.%s,%s.%[2]s,%[4]d,%[5]d,0", transport, trunkDomain, host, target.Port(), priority)
	}
	dnsmasq := start(t, t.TempDir(), "dnsmasq", paths.dnsmasq, "--no-daemon", "--conf-file=/dev/null",
		"--no-resolv", "--no-hosts", "--local=/example/", "--local-ttl=60", "--log-queries", "--log-facility=-",
		"--bind-interfaces", "--listen-address="+addr.Addr().String(), fmt.Sprint("--port=", addr.Port()),
		srv("second", second, 20), srv("first", first, 10),
		fmt.Sprintf("--host-record=first.%s,%v", trunkDomain, first.Addr()),
		fmt.Sprintf("--host-record=second.%s,%v", trunkDomain, second.Addr()))
	must(t, dnsmasq.AwaitListening("udp", addr))
	return dnsmasq, addr
}

func TestSRVFailoverFromARefusedConnection(t *testing.T) {
	t.Parallel()
	callee := freeAddr(t)
	dnsmasq, server := startDNS(t, "tcp", freeAddr(t), callee)
	node := startNode(t, lab.NodeConfig{DNS: server, Route: lab.LooseRoute(trunkDomain, "tcp")})
	batch{
		scenario: "routing", calls: 10, transport: "tcp", server: node.SIP, callee: callee,
		callerArgs: deployment("term_icscf", trunkDomain),
	}.run(t)
	if query := "query[SRV] _sip._tcp." + trunkDomain; !strings.Contains(dnsmasq.Log(), query) {
		t.Errorf("dnsmasq saw no %s", query)
	}
}

// The first target here is silent, so the first calls leave it after 3*T1.
func TestSRVFailoverFromSilence(t *testing.T) {
	t.Parallel()
	first, callee := freeAddr(t), freeAddr(t)
	silent, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(first))
	must(t, err)
	defer silent.Close()
	_, server := startDNS(t, "udp", first, callee)
	node := startNode(t, lab.NodeConfig{DNS: server, Transit: lab.LooseRoute(trunkDomain, "udp")})
	b := batch{
		scenario: "routing", calls: 10, transport: "udp", server: node.SIP, callee: callee,
		callerArgs: deployment("orig_icscf", trunkDomain),
	}
	b.run(t)
	// An INVITE goes at 0, T1 and 3*T1. By Timer B it would have gone seven times.
	if n := drainInvites(t, silent); n == 0 || n > 3*b.calls {
		t.Fatalf("the preferred target got %d INVITEs for %d calls, want 1 to 3 for each", n, b.calls)
	}
	b.run(t)
	if n := drainInvites(t, silent); n > 0 {
		t.Errorf("the dead target got %d more INVITEs, so it is not in quarantine", n)
	}
}

// drainInvites empties a socket and returns how many INVITEs it held.
func drainInvites(t *testing.T, socket *net.UDPConn) (invites int) {
	t.Helper()
	datagram := make([]byte, 4096)
	for {
		must(t, socket.SetReadDeadline(time.Now().Add(500*time.Millisecond)))
		n, err := socket.Read(datagram)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return invites
		}
		must(t, err)
		if strings.HasPrefix(string(datagram[:n]), "INVITE ") {
			invites++
		}
	}
}
