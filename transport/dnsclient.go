package transport

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
)

const (
	// queryTimeout is the first wait for a server. The second round doubles it.
	queryTimeout = time.Second
	// ednsSize avoids fragmentation on any IPv6 path.
	ednsSize = 1232
)

var errNoReply = errors.New("no DNS server replied")

// dnsClient asks recursive servers.
type dnsClient struct {
	configured []netip.AddrPort
	preferred  atomic.Uint32 // the one that last answered, so a dead one costs one wait
}

// systemDNS is the machine's view of names, read afresh for each lookup.
type systemDNS struct {
	servers []netip.AddrPort
	search  *dns.ClientConfig // nil with configured servers
	hosts   map[string][]netip.Addr
}

func (c *dnsClient) system() systemDNS {
	hosts, _ := os.ReadFile("/etc/hosts") // there need be none
	s := systemDNS{servers: c.configured, hosts: parseHosts(string(hosts))}
	if len(s.servers) > 0 {
		return s
	}
	if conf, err := dns.ClientConfigFromFile("/etc/resolv.conf"); err == nil {
		s.search = conf
		for _, server := range conf.Servers {
			if ip, err := netip.ParseAddr(server); err == nil {
				s.servers = append(s.servers, netip.AddrPortFrom(ip, 53))
			}
		}
	}
	if len(s.servers) == 0 { // as resolv.conf(5) says
		s.servers = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:53")}
	}
	return s
}

func parseHosts(text string) map[string][]netip.Addr {
	hosts := map[string][]netip.Addr{}
	for line := range strings.Lines(strings.TrimPrefix(text, "\uFEFF")) {
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(line)
		if len(fields) < 2 {
			continue
		}
		if ip, err := netip.ParseAddr(fields[0]); err == nil && ip.Zone() == "" {
			for _, name := range fields[1:] {
				name = dns.CanonicalName(name)
				hosts[name] = append(hosts[name], ip.Unmap())
			}
		}
	}
	return hosts
}

// fixed returns the addresses of a name that is not for DNS to answer, else nil.
func (s *systemDNS) fixed(name string) []netip.Addr {
	if ip, err := netip.ParseAddr(strings.Trim(name, "[].")); err == nil {
		return []netip.Addr{ip.Unmap()}
	}
	switch name = dns.CanonicalName(name); {
	case strings.HasSuffix("."+name, ".localhost."): // RFC 6761 §6.3
		return []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
	case strings.HasSuffix("."+name, ".invalid."): // §6.4
		return []netip.Addr{}
	}
	return s.hosts[name]
}

// searchList returns the names under which a host's addresses may be found.
func (s *systemDNS) searchList(host string) []string {
	if s.search == nil || s.fixed(host) != nil {
		return []string{host}
	}
	return s.search.NameList(host)
}

// exchange returns the first reply that has the records or denies them.
func (c *dnsClient) exchange(ctx context.Context, servers []netip.AddrPort, name string, kind uint16) (*dns.Msg, error) {
	first := int(c.preferred.Load())
	failure := errNoReply
	for timeout := queryTimeout; timeout <= 2*queryTimeout && errors.Is(failure, errNoReply); timeout *= 2 {
		for n := range servers {
			i := (first + n) % len(servers)
			reply, err := askServer(ctx, servers[i], dns.Fqdn(name), kind, timeout)
			if err != nil {
				continue
			}
			if reply.Rcode == dns.RcodeSuccess || reply.Rcode == dns.RcodeNameError {
				c.preferred.Store(uint32(i))
				return reply, nil
			}
			failure = fmt.Errorf("%v answered %s", servers[i], dns.RcodeToString[reply.Rcode])
		}
	}
	return nil, fmt.Errorf("%s query for %s: %w", dns.TypeToString[kind], name, failure)
}

func askServer(ctx context.Context, server netip.AddrPort, name string, kind uint16, timeout time.Duration) (*dns.Msg, error) {
	request := new(dns.Msg).SetQuestion(name, kind).SetEdns0(ednsSize, false)
	reply, err := roundTrip(ctx, &dns.Client{Net: "udp", Timeout: timeout}, server, request)
	if err == nil && reply.Rcode == dns.RcodeFormatError { // it predates EDNS (RFC 6891 §7)
		request = new(dns.Msg).SetQuestion(name, kind)
		reply, err = roundTrip(ctx, &dns.Client{Net: "udp", Timeout: timeout}, server, request)
	}
	if reply != nil && reply.Truncated {
		reply, err = roundTrip(ctx, &dns.Client{Net: "tcp", Timeout: timeout}, server, request)
	}
	if err == nil && len(reply.Answer) > 0 && !sameQuestion(request, reply) {
		return nil, errors.New("the reply is to another question")
	}
	return reply, err
}

func sameQuestion(request, reply *dns.Msg) bool {
	asked := request.Question[0]
	return len(reply.Question) == 1 && reply.Question[0].Qtype == asked.Qtype && strings.EqualFold(reply.Question[0].Name, asked.Name)
}

func roundTrip(ctx context.Context, client *dns.Client, server netip.AddrPort, request *dns.Msg) (*dns.Msg, error) {
	conn, err := client.DialContext(ctx, server.String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	// The library honours a context's deadline, but not its cancellation.
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	reply, _, err := client.ExchangeWithConnContext(ctx, request, conn)
	return reply, err
}
