// Package sim holds what stands in for the world around a node, in tests and
// in the demo: a network in virtual time, and the peers on it.
package sim

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

// NodeAddr is where the node is on a simulated network, for every transport.
var NodeAddr = netip.MustParseAddrPort("127.0.0.1:5060")

// Epoch is when a simulation begins: noon UTC on a Wednesday.
var Epoch = time.Date(2030, time.January, 2, 12, 0, 0, 0, time.UTC)

// Packet is a message between the node and a peer.
type Packet struct {
	Text []byte
	// Peer is the far end, as the node sees it.
	Peer     parser.Flow
	FromNode bool
}

// Network joins the shards of one node to simulated peers. Nothing happens
// but in Run, and nothing depends on the real clock.
type Network struct {
	// Engines are the node's shards.
	Engines []*b2bua.Engine
	// Hosts answers the node's lookups of names, with targets in the order to try them.
	Hosts map[string][]parser.Flow
	// LookupTime is how long the first lookup of a name takes on each shard.
	LookupTime time.Duration
	// Overloaded is what the shards are told when they ask.
	Overloaded bool
	// Impair returns a delay for each copy of a packet to deliver: none loses
	// it. If it is nil, every packet arrives once and at once.
	Impair func(Packet) []time.Duration

	now       time.Time
	events    eventQueue
	scheduled uint64
	deadlines []time.Time
	listeners map[endpoint]func(Packet)
	received  []byte
}

type endpoint struct {
	addr      netip.AddrPort
	transport parser.Transport
}

// NewNetwork returns a network with a node of so many shards.
func NewNetwork(shards int, newEngine func(shard int, net b2bua.Network) *b2bua.Engine) *Network {
	n := &Network{
		Hosts: map[string][]parser.Flow{}, now: Epoch,
		deadlines: make([]time.Time, shards), listeners: map[endpoint]func(Packet){},
	}
	for i := range shards {
		n.Engines = append(n.Engines, newEngine(i, &port{Network: n, shard: i, known: map[string]bool{}}))
	}
	return n
}

// Now returns the virtual time.
func (n *Network) Now() time.Time { return n.now }

// Listen has the node's packets to an address delivered to receive. With nil,
// or for an address where nobody listens, they bounce.
func (n *Network) Listen(at parser.Flow, receive func(Packet)) {
	n.listeners[endpoint{at.Addr(), at.Transport}] = receive
}

// Send sends a peer's message to the node.
func (n *Network) Send(text []byte, from parser.Flow) {
	if from.Transport.Reliable() && from.ConnPort == 0 {
		from.ConnPort = from.Port
	}
	n.carry(Packet{Text: text, Peer: from}, func() {
		// As on a real loop, the buffer is the engine's only until it returns.
		n.received = append(n.received[:0], text...)
		n.onOwner(text, func(e *b2bua.Engine) {
			e.Receive(n.now, n.received, from)
			clear(n.received)
		})
	})
}

func (n *Network) sendFromNode(p Packet) {
	n.carry(p, func() {
		receive := n.listeners[endpoint{netip.AddrPortFrom(p.Peer.Addr().Addr(), p.Peer.ConnPort), p.Peer.Transport}]
		if receive == nil {
			receive = n.listeners[endpoint{p.Peer.Addr(), p.Peer.Transport}]
		}
		if receive != nil {
			receive(p)
			return
		}
		n.onOwner(p.Text, func(e *b2bua.Engine) { e.Undelivered(n.now, p.Text, p.Peer) })
	})
}

func (n *Network) carry(p Packet, deliver func()) {
	if n.Impair == nil {
		n.After(0, deliver)
		return
	}
	for _, delay := range n.Impair(p) {
		n.After(delay, deliver)
	}
}

func (n *Network) onOwner(text []byte, f func(*b2bua.Engine)) {
	n.OnShard(parser.AffinityOf(parser.FindCallID(text)).Shard(len(n.Engines)), f)
}

// OnShard runs f as an event of one shard.
func (n *Network) OnShard(shard int, f func(*b2bua.Engine)) {
	f(n.Engines[shard])
	n.deadlines[shard] = n.Engines[shard].Advance(n.now)
}

// After schedules f. Events of the same instant run in the order that they were scheduled.
func (n *Network) After(delay time.Duration, f func()) {
	n.scheduled++
	n.events.push(event{n.now.Sub(Epoch) + delay, n.scheduled, f})
}

// Run lets so much time pass. With 0 it delivers only what takes no time.
func (n *Network) Run(d time.Duration) {
	for end := n.now.Add(d); ; {
		at, shard := end.Add(1), -1
		for i, deadline := range n.deadlines {
			if !deadline.IsZero() && deadline.Before(at) {
				at, shard = deadline, i
			}
		}
		switch {
		case len(n.events) > 0 && Epoch.Add(n.events[0].at).Before(at):
			next := n.events.pop()
			n.now = Epoch.Add(next.at)
			next.run()
		case shard >= 0:
			if at.After(n.now) {
				n.now = at
			}
			n.OnShard(shard, func(*b2bua.Engine) {})
		default:
			n.now = end
			return
		}
	}
}

// Usage returns what all the shards hold.
func (n *Network) Usage() (total b2bua.Usage) {
	for _, e := range n.Engines {
		u := e.Usage()
		total.Calls += u.Calls
		total.Parts += u.Parts
		total.Transactions += u.Transactions
		total.Timers += u.Timers
		total.Bytes += u.Bytes
	}
	return total
}

// port is the network as one shard sees it.
type port struct {
	*Network
	shard  int
	known  map[string]bool
	buffer [4096]byte
}

func (p *port) Buffer() []byte             { return p.buffer[:0] }
func (p *port) Address(parser.Flow) []byte { return []byte(NodeAddr.String()) }
func (p *port) Overloaded() bool           { return p.Network.Overloaded }

func (p *port) Send(msg []byte, to parser.Flow) {
	p.sendFromNode(Packet{Text: bytes.Clone(msg), Peer: to, FromNode: true})
}

func (p *port) IsLocal(host []byte, number uint16) bool {
	ip, _ := parser.HostIP(host)
	return ip == NodeAddr.Addr() && (number == 0 || number == NodeAddr.Port())
}

func (p *port) Forward(msg []byte, from parser.Flow, to parser.Affinity, step uint8) {
	msg = bytes.Clone(msg)
	p.After(0, func() {
		p.OnShard(to.Shard(len(p.Engines)), func(e *b2bua.Engine) { e.Resume(p.now, msg, from, step) })
	})
}

func (p *port) Locate(dst []parser.Flow, uri *parser.URI, _, ticket uint64) ([]parser.Flow, bool) {
	if ip, ok := parser.HostIP(uri.Host); ok {
		name, _ := uri.Params.Get("transport")
		transport := max(parser.TransportNamed(name), parser.UDP)
		if uri.Scheme == parser.SchemeSIPS {
			transport = parser.TLS
		}
		number := uri.Port
		if number == 0 {
			number = transport.DefaultPort()
		}
		return append(dst, parser.NewFlow(transport, netip.AddrPortFrom(ip, number))), false
	}
	host := string(uri.Host)
	if p.known[host] {
		return append(dst, p.Hosts[host]...), false
	}
	p.After(p.LookupTime, func() {
		p.known[host] = true
		p.OnShard(p.shard, func(e *b2bua.Engine) { e.Located(p.now, ticket) })
	})
	return dst, true
}
