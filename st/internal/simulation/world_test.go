package simulation

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

const accessTimeout = 5 * time.Second

// settings are what a seed decides of the node's configuration.
type settings struct {
	shards             int
	reselect           bool
	noReply, maxLength time.Duration
	sessionExpires     time.Duration
	errorGuard         time.Duration
}

func (d dice) newSettings() settings {
	return settings{
		shards:         1 + d.IntN(4),
		reselect:       d.oneIn(2),
		noReply:        oneOf(d, 20*time.Second, 3*time.Minute),
		maxLength:      oneOf(d, time.Minute, 30*time.Minute, 30*time.Minute, 30*time.Minute),
		sessionExpires: oneOf(d, 0, 0, 2*time.Minute),
		errorGuard:     oneOf(d, time.Second, 15*time.Minute),
	}
}

// site is somewhere that the node sends calls to: a PBX, or the transit network.
type site struct {
	id     string
	prefix string // of its numbers
	routes []route
	// source is the agent of a PBX that calls without a core.
	source  *agent.Agent
	blocked bool
	services
	// admitted is the node's own count of the PBX's calls.
	admitted *admission.Counts
}

// route is a next hop, and the addresses that it stands for.
type route struct {
	uri     string
	targets []netip.AddrPort
}

func (s *site) number(extension int) string {
	return fmt.Sprintf("%s%04d", s.prefix, extension)
}

func numberURI(number string) string { return "sip:" + number + "@ims.example;user=phone" }

func (s *site) identity() string { return "sip:" + s.id + "@ims.example" }

func (s *site) has(addr netip.AddrPort) bool {
	return slices.ContainsFunc(s.routes, func(r route) bool { return slices.Contains(r.targets, addr) })
}

// world is the node's surroundings.
type world struct {
	settings
	cores   []*agent.Agent
	pbxs    []*site
	transit *site
	// plain is a world with no services. The rest draw them from serviceDice.
	plain       bool
	serviceDice dice
	// notifiesDeflection has the node send a 181 when a PBX deflects a call.
	notifiesDeflection bool
	media

	hosts     map[string][]parser.Flow
	addresses []netip.AddrPort
	listening map[parser.Flow]bool
}

func (r *run) populate() {
	r.hosts, r.listening = r.net.Hosts, map[parser.Flow]bool{}
	r.serviceDice = newDice(r.seed, serviceStream)
	r.plain, r.notifiesDeflection = r.serviceDice.oneIn(4), r.serviceDice.oneIn(2)
	if !r.plain {
		r.media = r.serviceDice.newMedia()
	}
	r.cores = []*agent.Agent{r.newAgent(), r.newAgent()}
	r.transit = &site{id: "transit", prefix: "+4670555", routes: []route{r.newRoute()}}
	for i, id := range []string{"acme", "globex", "initech"} {
		pbx := &site{id: id, prefix: fmt.Sprintf("+46871%d", i), blocked: i == 2 && r.oneIn(10)}
		for range 1 + r.IntN(2) {
			pbx.routes = append(pbx.routes, r.newRoute())
		}
		if r.oneIn(2) {
			pbx.source = r.newAgent()
		}
		if pbx.services = noServices; !r.plain {
			pbx.services = r.serviceDice.newServices()
		}
		r.pbxs = append(r.pbxs, pbx)
	}
}

// newAddress returns one where nobody listens yet.
func (w *world) newAddress() netip.AddrPort {
	addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, byte(1 + len(w.addresses))}), 5060)
	w.addresses = append(w.addresses, addr)
	return addr
}

func (r *run) newAgent() *agent.Agent {
	transports := oneOf(r.dice, []parser.Transport{parser.UDP}, []parser.Transport{parser.UDP, parser.TCP}, []parser.Transport{parser.TCP})
	addr := r.newAddress()
	a := r.stage.NewAgent(addr, fmt.Sprintf("agent%d.example", len(r.addresses)), transports...)
	for _, transport := range transports {
		r.listening[parser.NewFlow(transport, addr)] = true
	}
	if r.oneIn(3) { // so that requests inside a dialog fail over too
		r.hosts[a.Name] = []parser.Flow{parser.NewFlow(a.Flow.Transport, r.newAddress())}
	}
	r.hosts[a.Name] = append(r.hosts[a.Name], a.Flow)
	return a
}

var breakdowns = []agent.Reaction{
	{Progress: agent.Silent},
	{Progress: agent.Trying},
	{Final: parser.StatusServiceUnavailable},
	{Final: parser.StatusServerInternalError},
}

// newTarget returns an agent, which is broken or absent once in so many times.
func (r *run) newTarget(odds int) (uri string, flow parser.Flow) {
	broken := r.oneIn(odds)
	if broken && r.oneIn(4) {
		addr := r.newAddress()
		return "sip:" + addr.String(), parser.NewFlow(parser.UDP, addr)
	}
	a := r.newAgent()
	if broken {
		a.Broken = &breakdowns[r.IntN(len(breakdowns))]
	}
	return a.URI(), a.Flow
}

func (r *run) newRoute() route {
	if r.oneIn(2) {
		uri, flow := r.newTarget(10)
		return route{uri + ";lr", []netip.AddrPort{flow.Addr()}}
	}
	_, first := r.newTarget(3)
	_, second := r.newTarget(10)
	name := fmt.Sprintf("route%d.example", len(r.addresses))
	r.hosts[name] = []parser.Flow{first, second}
	return route{"sip:" + name + ";lr", []netip.AddrPort{first.Addr(), second.Addr()}}
}

func (w *world) nodeFile() string {
	return fmt.Sprintf(`domain: ims.example
start: unlocked
licence: {calls: 1000}
sip: {listen: ["udp://127.0.0.1:5060", "tcp://127.0.0.1:5060"]}
profiles: {source: files, dir: pbx}
session: {expires: %v, max_length: %v}
routing: {transit: [%q], reselect: %v, access_timeout: %v, no_reply: %v, error_guard: %v}
`, w.sessionExpires, w.maxLength, w.transit.routes[0].uri, w.reselect, accessTimeout, w.noReply, w.errorGuard) + w.nodeServices()
}

func (w *world) pbxFile() string {
	var file strings.Builder
	for _, pbx := range w.pbxs {
		fmt.Fprintf(&file, "---\nid: %s\nidentity: %s\nmain_number: %s0000\nnumbers: %[3]s0000..%[3]s9999\nblocked: %v\n",
			pbx.id, pbx.identity(), pbx.prefix, pbx.blocked)
		if pbx.source != nil {
			fmt.Fprintf(&file, "sources: %v\n", pbx.source.Flow.Addr().Addr())
		}
		pbx.writeServices(&file)
		file.WriteString("routes:\n")
		for i, route := range pbx.routes {
			fmt.Fprintf(&file, "  - {id: r%d, via: %q}\n", i, route.uri)
		}
	}
	return file.String()
}
