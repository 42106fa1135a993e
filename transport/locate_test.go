package transport

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/trunkline-sip/trunkline/parser"
)

// zone is a DNS server on loopback.
type zone struct {
	t               *testing.T
	addr            netip.AddrPort
	records         atomic.Pointer[[]dns.RR]
	queries, byTCP  atomic.Int64
	silent, failing atomic.Bool
}

func srv(name string, priority, weight, port uint16, target string) string {
	return fmt.Sprintf("%s SRV %d %d %d %s", name, priority, weight, port, target)
}

func newZone(t *testing.T, records ...string) *zone {
	z := &zone{t: t}
	z.set(records...)
	var udp net.PacketConn
	var tcp net.Listener
	eventually(t, "a port free for UDP and TCP", func() bool {
		var err error
		tcp, err = net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		if udp, err = net.ListenPacket("udp", tcp.Addr().String()); err != nil {
			tcp.Close()
		}
		return err == nil
	})
	z.addr = addrPort(tcp.Addr())
	for _, s := range []*dns.Server{{PacketConn: udp}, {Listener: tcp}} {
		started := make(chan struct{})
		s.Handler, s.NotifyStartedFunc = z, func() { close(started) }
		go func() { _ = s.ActivateAndServe() }()
		next(t, started)
		t.Cleanup(func() { must(t, s.Shutdown()) })
	}
	return z
}

func (z *zone) servers() []netip.AddrPort { return []netip.AddrPort{z.addr} }

func (z *zone) set(records ...string) {
	var parsed []dns.RR
	for _, text := range records {
		rr, err := dns.NewRR(text)
		must(z.t, err)
		parsed = append(parsed, rr)
	}
	z.records.Store(&parsed)
}

func (z *zone) ServeDNS(w dns.ResponseWriter, request *dns.Msg) {
	serial := z.queries.Add(1)
	if z.silent.Load() {
		return
	}
	reply, q := new(dns.Msg).SetReply(request), request.Question[0]
	for _, rr := range *z.records.Load() {
		if alias, ok := rr.(*dns.CNAME); ok && alias.Hdr.Name == q.Name {
			reply.Answer, q.Name = append(reply.Answer, dns.Copy(rr)), alias.Target
		} else if rr.Header().Name == q.Name && rr.Header().Rrtype == q.Qtype {
			reply.Answer = append(reply.Answer, dns.Copy(rr))
		}
	}
	if serial%2 == 0 {
		slices.Reverse(reply.Answer)
	}
	if z.failing.Load() {
		reply.Answer, reply.Rcode = nil, dns.RcodeServerFailure
	}
	if w.LocalAddr().Network() == "udp" {
		reply.Truncate(int(request.IsEdns0().UDPSize()))
	} else {
		z.byTCP.Add(1)
	}
	_ = w.WriteMsg(reply)
}

func parseURI(t *testing.T, text string) *parser.URI {
	uri := new(parser.URI)
	must(t, uri.Parse([]byte(text)))
	return uri
}

func (n *node) locateOnce(text string, seed uint64) (targets []parser.Flow, pending bool) {
	uri := parseURI(n.t, text)
	n.do(func(l *Loop) { targets, pending = l.Locate(make([]parser.Flow, 0, 8), uri, seed, 77) })
	return targets, pending
}

func (n *node) locate(text string, seed uint64) []parser.Flow {
	n.t.Helper()
	targets, pending := n.locateOnce(text, seed)
	if pending {
		equal(n.t, "located", next(n.t, n.located), event{ticket: 77})
		targets, pending = n.locateOnce(text, seed)
		equal(n.t, "still pending", pending, false)
	}
	return targets
}

func describe(flows []parser.Flow) string {
	var words []string
	for _, f := range flows {
		words = append(words, f.Transport.String(), f.Addr().String())
	}
	return strings.Join(words, " ")
}

func TestLocate(t *testing.T) {
	needIPv6(t)
	z := newZone(t,
		"alias.example CNAME a.example", "a.example A 127.0.0.11", "b.example A 127.0.0.12", "b.example AAAA ::1",
		`naptr.example NAPTR 10 1 "s" "SIP+D2S" "" _sip._sctp.naptr.example`,
		`naptr.example NAPTR 20 1 "S" "SIPS+D2T" "" secure.example`,
		`naptr.example NAPTR 30 2 "s" "SIP+D2U" "" _sip._udp.naptr.example`,
		`naptr.example NAPTR 30 1 "s" "sip+d2t" "" stream.example`,
		srv("secure.example", 0, 0, 1, "a.example"), srv("stream.example", 0, 0, 2, "a.example"),
		srv("_sip._udp.naptr.example", 0, 0, 3, "a.example"), "naptr.example A 127.0.0.13",
		srv("_sip._udp.srv.example", 2, 9, 5, "a.example"), srv("_sip._udp.srv.example", 1, 0, 4, "b.example"),
		srv("_sip._udp.srv.example", 0, 0, 4, "gone.example"), srv("_sip._tcp.tcp.example", 0, 0, 6, "a.example"),
		"_sip._udp.none.example SRV 0 0 0 .", "none.example A 127.0.0.14")
	udp4 := start(t, Config{Listen: listenOn(loopback4, parser.UDP), DNSServers: z.servers()}, nil)
	tcp4 := start(t, Config{Listen: listenOn(loopback4, parser.TCP), DNSServers: z.servers()}, nil)
	full := start(t, Config{Listen: append(listenOn(loopback4, parser.UDP), listenOn(loopback6, parser.UDP)...),
		DNSServers: z.servers(), TLS: new(tls.Config)}, nil)
	for _, c := range []struct {
		node      *node
		uri, want string
	}{
		{udp4, "sip:127.0.0.5", "UDP 127.0.0.5:5060"},
		{tcp4, "sip:127.0.0.5", "TCP 127.0.0.5:5060"},
		{tcp4, "sip:127.0.0.5;transport=udp", ""},
		{udp4, "sip:u@127.0.0.5:9;transport=TCP", "TCP 127.0.0.5:9"},
		{udp4, "sips:127.0.0.5;transport=tcp", "TLS 127.0.0.5:5061"},
		{udp4, "sips:127.0.0.5;transport=udp", ""},
		{udp4, "sip:127.0.0.5;transport=sctp", ""},
		{udp4, "sip:0.0.0.0", ""},
		{udp4, "tel:+15550100", ""},
		{udp4, "sip:[::1]", ""},
		{full, "sip:[::1]", "UDP [::1]:5060"},
		{udp4, "sip:b.example;maddr=127.0.0.6", "UDP 127.0.0.6:5060"},
		{udp4, "sip:b.example;maddr=a.example", "UDP 127.0.0.11:5060"},
		{udp4, "sip:Alias.Example.", "UDP 127.0.0.11:5060"},
		{udp4, "sips:a.example", "TLS 127.0.0.11:5061"},
		{udp4, "sip:naptr.example", "TCP 127.0.0.11:2"},
		{full, "sip:naptr.example", "TLS 127.0.0.11:1"},
		{udp4, "sips:naptr.example", "TLS 127.0.0.11:1"},
		{full, "sip:naptr.example;transport=udp", "UDP 127.0.0.11:3"},
		{full, "sip:naptr.example:7", "UDP 127.0.0.13:7"},
		{udp4, "sip:srv.example", "UDP 127.0.0.12:4 UDP 127.0.0.11:5"},
		{full, "sip:srv.example", "UDP 127.0.0.12:4 UDP [::1]:4 UDP 127.0.0.11:5"},
		{udp4, "sip:tcp.example", "TCP 127.0.0.11:6"},
		{udp4, "sip:none.example", ""},
		{udp4, "sip:gone.example", ""},
	} {
		equal(t, c.uri, describe(c.node.locate(c.uri, 1)), c.want)
	}
	asked := z.queries.Load()
	equal(t, "localhost", describe(full.locate("sip:localhost", 1)), "UDP 127.0.0.1:5060 UDP [::1]:5060")
	equal(t, "invalid", describe(full.locate("sip:a.invalid", 1)), "")
	equal(t, "negative entry", describe(udp4.locate("sip:GONE.example", 1)), "")
	equal(t, "further queries", z.queries.Load(), asked)
}

func TestParseHosts(t *testing.T) {
	s := systemDNS{hosts: parseHosts("\uFEFF192.0.2.1\tPBX pbx.example # b\r\n#192.0.2.2 c\nbad d\n2001:db8::1 pbx")}
	equal(t, "hosts", fmt.Sprint(s.fixed("pbx"), s.fixed("pbx.example."), len(s.hosts)), "[192.0.2.1 2001:db8::1] [192.0.2.1] 2")
}

func TestWeightsFollowTheSeed(t *testing.T) {
	z := newZone(t, "a.example A 127.0.0.11", srv("_sip._udp.w.example", 1, 30, 1, "a.example"),
		srv("_sip._udp.w.example", 1, 10, 2, "a.example"), srv("_sip._udp.w.example", 1, 0, 3, "a.example"),
		srv("_sip._udp.w.example", 2, 99, 4, "a.example"))
	n, twin := start(t, Config{DNSServers: z.servers()}, nil), start(t, Config{DNSServers: z.servers()}, nil)
	firsts := map[uint16]int{}
	for seed := range uint64(1000) {
		targets := n.locate("sip:w.example", seed)
		equal(t, "order on another node", describe(twin.locate("sip:w.example", seed)), describe(targets))
		equal(t, "last", targets[3].Port, 4)
		firsts[targets[0].Port]++
	}
	if firsts[1] < 700 || firsts[1] > 800 || firsts[3] > 2 {
		t.Errorf("first choices: %v", firsts)
	}
	if !raceEnabled {
		uri, room, allocs := parseURI(t, "sip:W.example"), make([]parser.Flow, 0, 2), 0.0
		n.do(func(l *Loop) { allocs = testing.AllocsPerRun(100, func() { room, _ = l.Locate(room[:0], uri, 1, 0) }) })
		equal(t, "allocations", allocs, 0)
		equal(t, "targets in room for two", len(room), 2)
	}
}

func TestOneQueryForManyWaiters(t *testing.T) {
	z := newZone(t, "a.example A 127.0.0.11")
	n := start(t, Config{DNSServers: z.servers()}, nil)
	uri, waiting := parseURI(t, "sip:a.example:5060"), map[event]bool{}
	for _, l := range n.Loops() {
		must(t, l.Do(func(time.Time) {
			for ticket := range uint64(50) {
				if _, pending := l.Locate(nil, uri, 0, ticket); pending {
					waiting[event{loop: l.Index(), ticket: ticket}] = true
				}
			}
		}))
	}
	for range len(waiting) {
		delete(waiting, next(t, n.located))
	}
	equal(t, "never told", len(waiting), 0)
	equal(t, "queries", z.queries.Load(), 1)
}

func TestTruncationAndNextServer(t *testing.T) {
	t.Parallel()
	var records []string
	for i := range 200 {
		records = append(records, fmt.Sprint("big.example A 127.0.1.", i))
	}
	silent, failing, good := newZone(t), newZone(t), newZone(t, records...)
	silent.silent.Store(true)
	failing.failing.Store(true)
	n := start(t, Config{DNSServers: []netip.AddrPort{silent.addr, failing.addr, good.addr}}, nil)
	equal(t, "targets", len(n.locate("sip:big.example", 0)), 8)
	equal(t, "queries by TCP", good.byTCP.Load(), 1)
	equal(t, "waits for the dead server", silent.queries.Load(), 1)
}

func TestRefreshKeepsCallsFromWaiting(t *testing.T) {
	t.Parallel()
	z := newZone(t, "a.example 0 A 127.0.0.11")
	n := start(t, Config{DNSServers: z.servers()}, nil)
	const uri = "sip:a.example:9"
	began := time.Now()
	n.locate(uri, 0)
	current := func() string {
		targets, pending := n.locateOnce(uri, 0)
		equal(t, "pending", pending, false)
		return describe(targets)
	}
	z.set("a.example 0 A 127.0.0.12")
	eventually(t, "the new address", func() bool { return current() == "UDP 127.0.0.12:9" })

	z.failing.Store(true)
	before := n.resolver.cached(appendQuestionKey(nil, 0, false, 9, []byte("a.example"), []byte("a.example")))
	eventually(t, "a failed refresh", func() bool { return n.resolver.cached([]byte(before.key)) != before })
	equal(t, "while DNS fails", current(), "UDP 127.0.0.12:9")
	if queries := z.queries.Load(); queries > 1+int64(time.Since(began)/minTTL) {
		t.Errorf("%d queries for a TTL of 0", queries)
	}
}

func TestUnusedAnswerExpires(t *testing.T) {
	t.Parallel()
	z := newZone(t, "a.example 1 A 127.0.0.11")
	n := start(t, Config{DNSServers: z.servers()}, nil)
	n.locate("sip:a.example:9", 0)
	key := appendQuestionKey(nil, 0, false, 9, []byte("a.example"), []byte("a.example"))
	eventually(t, "expiry", func() bool { _, a := n.resolver.find(key); return a == nil })
	_, pending := n.locateOnce("sip:a.example:9", 0)
	equal(t, "pending", pending, true)
}

func TestLookupsAreBounded(t *testing.T) {
	z := newZone(t)
	z.silent.Store(true)
	n := start(t, Config{DNSServers: z.servers()}, nil)
	var uris []*parser.URI
	for i := range maxLookups + 5 {
		uris = append(uris, parseURI(t, fmt.Sprintf("sip:h%d.example", i)))
	}
	waiting := 0
	n.do(func(l *Loop) {
		for _, uri := range uris {
			if _, pending := l.Locate(nil, uri, 0, 0); pending {
				waiting++
			}
		}
	})
	equal(t, "pending", waiting, maxLookups)
	equal(t, "refused", n.Stats().Drops["too_many_lookups"], 5)
}
