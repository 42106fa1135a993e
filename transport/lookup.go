package transport

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	lookupTimeout = 8 * time.Second
	// The most records used: NAPTR, SRV, and a host's addresses in one family.
	maxServices  = 8
	maxServers   = 32
	maxAddresses = 16
)

// The NAPTR services and SRV prefixes of RFC 3263 §4.1.
var (
	naptrServices = map[string]parser.Transport{"SIP+D2U": parser.UDP, "SIP+D2T": parser.TCP, "SIPS+D2T": parser.TLS}
	srvPrefixes   = [...]string{parser.UDP: "_sip._udp.", parser.TCP: "_sip._tcp.", parser.TLS: "_sips._tcp."}
)

type lookupResult struct {
	servers []server
	ttl     time.Duration // the least among the records used
	err     error         // a query failed, so servers may not be the whole truth
}

// lookup is one walk through RFC 3263 §4, on a worker.
type lookup struct {
	lookupResult
	question
	ctx      context.Context
	node     *Server
	dns      *dnsClient
	system   systemDNS
	silences int
}

// service is an SRV name and the transport that its servers speak.
type service struct {
	name      string
	transport parser.Transport
}

func (r *resolver) lookUp(q question) lookupResult {
	ctx, cancel := context.WithTimeout(r.ctx, lookupTimeout)
	defer cancel()
	k := &lookup{question: q, ctx: ctx, node: r.server, dns: &r.dns, system: r.dns.system()}
	k.ttl = maxTTL
	k.run()
	return k.lookupResult
}

func (k *lookup) run() {
	if k.port == 0 && k.system.fixed(k.target) == nil {
		published := false
		for _, s := range k.services() {
			if published = k.addServers(s) || published; len(k.servers) > 0 {
				return
			}
		}
		if published {
			return // the domain's own addresses are only for when it has no SRV record
		}
	}
	for _, name := range k.system.searchList(k.target) {
		if k.addHost(server{}, name, k.transport, k.port); len(k.servers) > 0 {
			return
		}
	}
}

// offers reports whether we would choose t: TLS if it is configured, and the
// others unless we listen on TLS alone.
func (k *lookup) offers(t parser.Transport) bool {
	if k.transport != 0 {
		return t == k.transport
	}
	if t == parser.TLS {
		return k.node.tls.Load() != nil
	}
	return slices.ContainsFunc(k.node.listeners, func(ln *listener) bool { return ln.Transport <= t })
}

// services lists the SRV names to try: those that NAPTR records give, or with
// none, the usual name for each transport.
func (k *lookup) services() (services []service) {
	var records []*dns.NAPTR
	if !k.explicit {
		records = query[*dns.NAPTR](k, k.target, dns.TypeNAPTR)
	}
	slices.SortFunc(records, func(a, b *dns.NAPTR) int {
		return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Preference, b.Preference), cmp.Compare(a.Replacement, b.Replacement))
	})
	for _, r := range records {
		t, known := naptrServices[strings.ToUpper(r.Service)]
		if known && k.offers(t) && strings.EqualFold(r.Flags, "s") && r.Replacement != "." && len(services) < maxServices {
			services = append(services, service{r.Replacement, t})
		}
	}
	if services != nil {
		return services
	}
	for t := parser.UDP; t <= parser.TLS; t++ {
		if k.offers(t) {
			services = append(services, service{srvPrefixes[t] + k.target, t})
		}
	}
	return services
}

// addServers reports whether the service has any SRV record.
func (k *lookup) addServers(s service) bool {
	records := query[*dns.SRV](k, s.name, dns.TypeSRV)
	// The order of an answer varies, and must not decide ours.
	slices.SortFunc(records, func(a, b *dns.SRV) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.Target, b.Target), cmp.Compare(a.Port, b.Port))
	})
	for _, r := range records[:min(len(records), maxServers)] {
		if r.Target != "." && r.Port != 0 { // "." says that there is no such service
			k.addHost(server{priority: r.Priority, weight: r.Weight}, r.Target, s.transport, r.Port)
		}
	}
	return len(records) > 0
}

// addHost adds s with the addresses of name, if we can use any. The transport
// and port may be zero, for the usual ones.
func (k *lookup) addHost(s server, name string, transport parser.Transport, port uint16) {
	book := k.node.addresses
	for f := range families {
		t := cmp.Or(transport, book.usualTransport(f))
		if !book.reaches(t, f) {
			continue
		}
		for _, ip := range k.addresses(name, f) {
			if familyOf(ip) != f || !book.usable(t, ip) || len(s.flows[f]) == maxAddresses {
				continue
			}
			flow := parser.NewFlow(t, netip.AddrPortFrom(ip, cmp.Or(port, t.DefaultPort())))
			if t == parser.TLS {
				flow.Name = k.node.names.number(k.host)
			}
			s.flows[f] = append(s.flows[f], flow)
		}
	}
	if s.flows[ipv4] != nil || s.flows[ipv6] != nil {
		k.servers = append(k.servers, s)
	}
}

func (k *lookup) addresses(name string, f family) []netip.Addr {
	if fixed := k.system.fixed(name); fixed != nil {
		k.ttl = min(k.ttl, retryTTL)
		return fixed
	}
	var ips []netip.Addr
	add := func(raw []byte) {
		if ip, ok := netip.AddrFromSlice(raw); ok {
			ips = append(ips, ip.Unmap())
		}
	}
	if f == ipv4 {
		for _, r := range query[*dns.A](k, name, dns.TypeA) {
			add(r.A)
		}
	} else {
		for _, r := range query[*dns.AAAA](k, name, dns.TypeAAAA) {
			add(r.AAAA)
		}
	}
	slices.SortFunc(ips, netip.Addr.Compare)
	return slices.Compact(ips)
}

// query returns name's records of one type, and notes their TTL or the failure.
func query[Record dns.RR](k *lookup, name string, kind uint16) (records []Record) {
	// One silence may be a firewall that drops this type. Two are an outage.
	if _, valid := dns.IsDomainName(name); !valid || k.silences >= 2 {
		return nil
	}
	reply, err := k.dns.exchange(k.ctx, k.system.servers, name, kind)
	if err != nil {
		if k.err = err; errors.Is(err, errNoReply) {
			k.silences++
		}
		return nil
	}
	for _, rr := range reply.Answer { // aliases come with what they lead to
		k.ttl = min(k.ttl, time.Duration(rr.Header().Ttl)*time.Second)
		if record, ok := rr.(Record); ok {
			records = append(records, record)
		}
	}
	for _, rr := range reply.Ns {
		if soa, ok := rr.(*dns.SOA); ok && records == nil { // RFC 2308 §5
			k.ttl = min(k.ttl, time.Duration(min(soa.Hdr.Ttl, soa.Minttl))*time.Second)
		}
	}
	return records
}
