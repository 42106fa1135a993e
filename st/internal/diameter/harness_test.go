package diameter

import (
	"context"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

const (
	patience = 20 * time.Second

	accountingCommand Command = 271
	reAuthCommand     Command = 258
)

var (
	us         = Identity{Host: "as.ims.example", Realm: "ims.example"}
	accounting = Application{ID: 3, Accounting: true}
	loopback   = netip.MustParseAddrPort("127.0.0.1:0")
	record     = Request{Command: accountingCommand}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func receive[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatalf("no %T came", value)
	}
	return value
}

func eventually(t *testing.T, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the condition never held")
		}
	}
}

// fixture is a started node with one client.
type fixture struct {
	*Client
	t       *testing.T
	node    *Node
	changes chan PeerStatus
}

// start fills in timers that retry at once and never expire.
func start(t *testing.T, node Config, client ClientConfig) *fixture {
	f := &fixture{t: t, changes: make(chan PeerStatus, 1000)}
	node.Identity, node.MinBackoff = us, time.Millisecond
	for timer, value := range map[*time.Duration]time.Duration{
		&node.MaxBackoff: 10 * time.Millisecond, &node.ConnectTimeout: patience, &node.Watchdog: time.Hour, &client.AnswerTimeout: time.Hour,
	} {
		if *timer == 0 {
			*timer = value
		}
	}
	if client.Application.ID == 0 {
		client.Application = accounting
	}
	client.OnChange = func(s PeerStatus) { offer(f.changes, s) }
	f.node = must(NewNode(node))
	f.Client = must(f.node.NewClient(client))
	f.node.Start()
	t.Cleanup(f.node.Close)
	return f
}

func (f *fixture) wantChange(up bool) PeerStatus {
	f.t.Helper()
	s := receive(f.t, f.changes)
	if s.Up != up {
		f.t.Fatalf("got %+v", s)
	}
	return s
}

type outcome struct {
	Answer
	err error
}

func (f *fixture) begin(request Request) <-chan outcome {
	done, ctx := make(chan outcome, 1), patient(f.t)
	go func() {
		answer, err := f.Do(ctx, request)
		done <- outcome{answer, err}
	}()
	return done
}

func (f *fixture) wantAnswer(done <-chan outcome, from string) Answer {
	f.t.Helper()
	o := receive(f.t, done)
	if o.err != nil || o.Origin().Host != from {
		f.t.Fatalf("got %+v, %v; want an answer from %s", o.Message, o.err, from)
	}
	return o.Answer
}

// script is a peer that a test plays by hand, with go-diameter's own messages and dictionary.
type script struct {
	t        *testing.T
	host     string
	listener *net.TCPListener
	net.Conn
}

func newScript(t *testing.T, host string) *script {
	s := &script{t: t, host: host, listener: must(net.ListenTCP("tcp", net.TCPAddrFromAddrPort(loopback)))}
	t.Cleanup(func() { s.listener.Close() })
	return s
}

func (s *script) address() Address { return must(ParseAddress("tcp://" + s.listener.Addr().String())) }

// accept returns the CER of the next connection.
func (s *script) accept() *diam.Message {
	s.t.Helper()
	_ = s.listener.SetDeadline(time.Now().Add(patience))
	socket := must(s.listener.Accept())
	s.t.Cleanup(func() { socket.Close() })
	s.Conn = socket
	return s.expect(capabilitiesExchange)
}

func (s *script) open(application uint32) {
	s.t.Helper()
	s.answer(s.accept(), 2001, diam.NewAVP(259, 0x40, 0, datatype.Unsigned32(application)))
}

func (s *script) expect(command Command) *diam.Message {
	s.t.Helper()
	_ = s.SetDeadline(time.Now().Add(patience))
	m, err := diam.ReadMessage(s.Conn, dict.Default)
	if err != nil || m.DecodeErr != nil || m.Header.CommandCode != uint32(command) {
		s.t.Fatalf("got %v, %v; want command %d", m, err, command)
	}
	return m
}

func (s *script) expectClose() {
	s.t.Helper()
	_ = s.SetDeadline(time.Now().Add(patience))
	if m, err := diam.ReadMessage(s.Conn, dict.Default); err == nil || isTimeout(err) {
		s.t.Fatalf("got %v, %v; want the connection closed", m, err)
	}
}

func isTimeout(err error) bool {
	timeout, ok := err.(net.Error) //nolint:errorlint // go-diameter returns a failed read of a header as it is
	return ok && timeout.Timeout()
}

func (s *script) wire(m *diam.Message, avps ...*diam.AVP) []byte {
	m.AddAVP(diam.NewAVP(264, 0x40, 0, datatype.DiameterIdentity(s.host)))
	m.AddAVP(diam.NewAVP(296, 0x40, 0, datatype.DiameterIdentity("far.example")))
	for _, v := range avps {
		m.AddAVP(v)
	}
	return must(m.Serialize())
}

func (s *script) answer(request *diam.Message, code uint32, avps ...*diam.AVP) {
	must(s.Write(s.wire(request.Answer(code), avps...)))
}

func (s *script) ask(command Command, avps ...*diam.AVP) *diam.Message {
	s.t.Helper()
	must(s.Write(s.wire(diam.NewRequest(uint32(command), 0, dict.Default), avps...)))
	return s.expect(command)
}

// opened returns a node that is up with a scripted peer for each host.
func opened(t *testing.T, node Config, client ClientConfig, hosts ...string) (*fixture, []*script) {
	var peers []*script
	for _, host := range hosts {
		peers = append(peers, newScript(t, host))
		client.Peers = append(client.Peers, peers[len(peers)-1].address())
	}
	f := start(t, node, client)
	for _, p := range peers {
		p.open(accounting.ID)
		f.wantChange(true)
	}
	return f, peers
}

func valueOf[T datatype.Type](m *diam.Message, code uint32) (value T) {
	for _, v := range m.AVP {
		if v.Code == code {
			return v.Data.(T)
		}
	}
	return value
}

func serve(t *testing.T, at netip.AddrPort, config ServerConfig) *Server {
	config.Application = accounting
	if config.Identity.Host == "" {
		config.Identity = Identity{Host: "cdf.ims.example", Realm: "ims.example"}
	}
	if config.Handlers == nil {
		config.Handlers = map[Command]Handler{accountingCommand: func(r *Incoming) { r.Answer(Success) }}
	}
	s := must(Listen(at, config))
	t.Cleanup(s.Close)
	return s
}
