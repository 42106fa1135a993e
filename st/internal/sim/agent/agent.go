// Package agent simulates user agents that make and take calls by themselves
// on a [sim.Network], and check every message that the node sends them.
//
// They have transactions and dialogs of their own, written from RFC 3261,
// 3262, 3311, 3515, 4028, 5407 and 6026, and share only the parser with the
// node. An agent also plays the proxies on its side: it forks, and it
// record-routes with its own address. It forgets no transaction, so that it
// can judge a repeat however late that comes, and lasts for one simulation.
package agent

import (
	"math/rand/v2"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

// Stage is what the agents of one simulation share.
type Stage struct {
	// Counts says how often each event has occurred.
	Counts map[Event]int
	// Strays describes the messages that belong to no call of the agent that got them.
	Strays []string

	net    *sim.Network
	random *rand.Rand
	notes  []note
	serial int
	parsed parser.Message
}

// NewStage returns a stage whose agents make their small choices with random.
func NewStage(net *sim.Network, random *rand.Rand) *Stage {
	return &Stage{Counts: map[Event]int{}, net: net, random: random}
}

// NewCall returns the record of a call that is yet to be made with [Agent.Dial].
func (s *Stage) NewCall(number int, caller, callee Script) *Call {
	c := &Call{Number: number, stage: s}
	c.Caller, c.Callee = &Party{Script: caller, call: c}, &Party{Script: callee, call: c}
	return c
}

// Origin returns the call of a message that an agent wrote, and a number that
// is the same on every hop of that message. For any other it returns nil and 0.
func (s *Stage) Origin(m *parser.Message) (*Call, int) {
	for _, h := range m.Headers() {
		if string(h.Name) != noteHeader {
			continue
		}
		if n, ok := parser.ParseUint(h.Value); ok && n > 0 && int(n) <= len(s.notes) {
			return s.notes[n-1].exchange.From.call, int(n)
		}
	}
	return nil, 0
}

func (s *Stage) next() int {
	s.serial++
	return s.serial
}

func (s *Stage) unique(prefix string) string { return prefix + strconv.Itoa(s.next()) }

func (s *Stage) oneIn(n int) bool { return s.random.IntN(n) == 0 }

func (s *Stage) upTo(limit time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(limit/time.Millisecond)+1)) * time.Millisecond
}

// Agent is the user agents at one address.
type Agent struct {
	// Flow is the agent's address, and the transport of its requests and its Contact.
	Flow parser.Flow
	// Name is a host name that leads to the agent.
	Name string
	// Broken, if set, takes the place of every callee's own reaction.
	Broken *Reaction

	stage   *Stage
	address string
	legs    map[string]*leg // by Call-ID
}

// NewAgent returns an agent that listens on the transports, and prefers the first.
func (s *Stage) NewAgent(addr netip.AddrPort, name string, transports ...parser.Transport) *Agent {
	a := &Agent{Flow: parser.NewFlow(transports[0], addr), Name: name, stage: s, address: addr.String(), legs: map[string]*leg{}}
	for _, transport := range transports {
		s.net.Listen(parser.NewFlow(transport, addr), a.receive)
	}
	return a
}

// URI returns a SIP URI for the agent, to which parameters may be added.
func (a *Agent) URI() string { return "sip:" + a.hostAndTransport() }

func (a *Agent) hostAndTransport() string {
	if a.Flow.Transport == parser.TCP {
		return a.address + ";transport=tcp"
	}
	return a.address
}

func (a *Agent) receive(p sim.Packet) {
	m, err := a.stage.read(p)
	if err != nil {
		a.stray(err.Error(), p)
		return
	}
	l := a.legs[m.callID]
	if l == nil {
		if m.method != parser.INVITE || m.status != 0 || m.to.tag != "" || m.note == nil {
			a.stray("its Call-ID is unknown", p)
			return
		}
		l = a.newLeg(m.note.exchange.From.call.Callee, m.callID)
		l.diverted = strings.Contains(m.uri, ";cause=")
		l.call.Reached = append(l.call.Reached, a.Flow.Addr())
	}
	l.receive(m)
}

func (a *Agent) stray(why string, p sim.Packet) {
	a.stage.Strays = append(a.stage.Strays, a.address+" got a message, but "+why+": "+strconv.Quote(string(p.Text)))
}

// Party is the caller or the callee. A callee may have several devices, at several agents.
type Party struct {
	Script
	// HungUp and Vanished are when the party did so, or zero.
	HungUp, Vanished time.Time

	call     *Call
	legs     []*leg
	received int
	pending  int // timers that will have it send something, and INVITEs with no final response
}

func (p *Party) String() string {
	if p.isCaller() {
		return "the caller"
	}
	return "the callee"
}

// Other returns the party at the far end.
func (p *Party) Other() *Party {
	if p.isCaller() {
		return p.call.Callee
	}
	return p.call.Caller
}

func (p *Party) isCaller() bool { return p == p.call.Caller }
func (p *Party) gone() bool     { return !p.Vanished.IsZero() }
func (p *Party) idle() bool     { return p.gone() || p.pending == 0 }

func (p *Party) begin() {
	net := p.call.stage.net
	if p.HangUp.After > 0 {
		net.After(p.HangUp.After, p.hangUp)
	}
	if p.Vanish.After > 0 {
		net.After(p.Vanish.After, p.vanish)
	}
}

func (p *Party) countMessage() {
	if p.received++; p.received == p.Vanish.Message {
		p.vanish()
	}
	if s := p.call.stage; p.received == p.HangUp.Message {
		s.net.After(s.upTo(2*time.Millisecond), p.hangUp)
	}
}

func (p *Party) vanish() {
	if !p.gone() && !p.call.Over() {
		p.Vanished = p.call.stage.net.Now()
		p.call.stage.Counts[vanished]++
	}
}

func (p *Party) hangUp() {
	if p.gone() || !p.HungUp.IsZero() {
		return
	}
	p.HungUp = p.call.stage.net.Now()
	for _, l := range p.legs {
		if l.dialling != nil {
			l.dialling.giveUp()
		}
		for _, d := range l.dialogs {
			d.HangUp()
		}
	}
}

// leg is all that has one Call-ID at one agent.
type leg struct {
	*Stage
	agent  *Agent
	party  *Party
	call   *Call
	callID string
	// diverted says that the leg is at the target of a diversion.
	diverted bool

	clients  []*client
	servers  []*server
	dialogs  []*Dialog
	dialling *dialling // a caller's latest INVITE
}

func (a *Agent) newLeg(p *Party, callID string) *leg {
	l := &leg{Stage: a.stage, agent: a, party: p, call: p.call, callID: callID}
	a.legs[callID] = l
	if p.legs = append(p.legs, l); len(p.legs) == 1 {
		p.begin()
	}
	return l
}

func (l *leg) receive(m *message) {
	l.party.countMessage()
	l.checkNote(m)
	switch {
	case l.party.gone():
		if l.party.Forgets && m.status == 0 && m.method != parser.ACK && m.to.tag != "" {
			l.send(l.response(m, parser.StatusTransactionDoesNotExist, nil, content{}), m.transport)
		}
	case m.status != 0:
		l.onResponse(m)
	default:
		l.onRequest(m)
	}
}

func (l *leg) send(text []byte, transport parser.Transport) {
	from := l.agent.Flow
	from.Transport = transport
	l.net.Send(text, from)
}

// watch runs f later, unless the party has vanished by then.
func (l *leg) watch(delay time.Duration, f func()) {
	l.net.After(delay, func() {
		if !l.party.gone() {
			f()
		}
	})
}

// after is watch for something that the call is not over without.
func (l *leg) after(delay time.Duration, f func()) {
	l.party.pending++
	l.watch(delay, func() {
		l.party.pending--
		f()
	})
}

func (l *leg) report(kind ProblemKind, m *message, what string) {
	l.call.report(kind, "%v, %v: %s", l.party, m, what)
}

// require reports a violation unless ok.
func (l *leg) require(ok bool, m *message, otherwise string) bool {
	if !ok {
		l.report(Violation, m, otherwise)
	}
	return ok
}
