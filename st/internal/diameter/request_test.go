package diameter

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
)

const (
	plainFlags  = diam.RequestFlag | diam.ProxiableFlag
	resentFlags = plainFlags | diam.RetransmittedFlag
)

func TestDestinationRealm(t *testing.T) {
	for _, c := range []struct {
		advertised       uint32
		configured, want string
	}{{3, "", "far.example"}, {relayApplication, "", us.Realm}, {relayApplication, "home.example", "home.example"}} {
		peer := newScript(t, "dra.far.example")
		f := start(t, Config{}, ClientConfig{Peers: []Address{peer.address()}, Realm: c.configured})
		done := f.begin(record) // it waits for the first connection
		peer.open(c.advertised)
		request := peer.expect(accountingCommand)
		if got := valueOf[datatype.DiameterIdentity](request, 283); string(got) != c.want || outline(request.AVP) != "263/40 264/40 296/40 283/40" {
			t.Errorf("%+v: %v", c, request)
		}
		peer.host = "cdf.home.example"
		peer.answer(request, 2001)
		f.wantAnswer(done, peer.host)
	}
}

func TestAnswersAreMatchedInAnyOrder(t *testing.T) {
	f, peers := opened(t, Config{}, ClientConfig{}, "cdf.far.example")
	peer := peers[0]
	first := f.begin(record)
	firstRequest := peer.expect(accountingCommand)
	second := f.begin(record)
	secondRequest := peer.expect(accountingCommand)
	peer.answer(secondRequest, 5012)
	peer.answer(secondRequest, 4002) // a duplicate is dropped
	peer.answer(firstRequest, 2001)
	if a, b := f.wantAnswer(first, peer.host), f.wantAnswer(second, peer.host); a.Result() != Success || b.Result() != UnableToComply || a.Resent {
		t.Error(a.Outcome(), b.Outcome())
	}
}

func TestFailover(t *testing.T) {
	for name, c := range map[string]struct {
		fail  func(*script, *diam.Message)
		flags uint8
	}{
		"closed":      {func(s *script, _ *diam.Message) { s.Close() }, resentFlags},
		"garbage":     {func(s *script, _ *diam.Message) { must(s.Write(make([]byte, 20))) }, resentFlags},
		"undelivered": {func(s *script, m *diam.Message) { s.answer(m, 3002) }, plainFlags},
		"busy":        {func(s *script, m *diam.Message) { s.answer(m, 3004) }, plainFlags},
	} {
		t.Run(name, func(t *testing.T) {
			f, peers := opened(t, Config{}, ClientConfig{}, "a.example", "b.example")
			done := f.begin(record)
			first := peers[0].expect(accountingCommand)
			c.fail(peers[0], first)
			second := peers[1].expect(accountingCommand)
			if first.Header.CommandFlags != plainFlags || second.Header.CommandFlags != c.flags || second.Header.EndToEndID != first.Header.EndToEndID ||
				valueOf[datatype.UTF8String](first, 263) != valueOf[datatype.UTF8String](second, 263) {
				t.Errorf("%v\nwas followed by %v", first, second)
			}
			peers[1].answer(second, 2001)
			if answer := f.wantAnswer(done, "b.example"); answer.Resent != (c.flags == resentFlags) || f.Counters() != (Counters{Requests: 1, Failovers: 1}) {
				t.Errorf("resent: %v; %+v", answer.Resent, f.Counters())
			}
		})
	}
}

func TestSilenceIsMetWithResendsAndThenTheNextPeer(t *testing.T) {
	f, peers := opened(t, Config{}, ClientConfig{AnswerTimeout: 30 * time.Millisecond, Resends: 1}, "a.example", "b.example")
	if _, err := f.Do(patient(t), record); !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "no answer in time") {
		t.Error(err)
	}
	for i, want := range []uint8{plainFlags, resentFlags, resentFlags, resentFlags} {
		if got := peers[i/2].expect(accountingCommand).Header.CommandFlags; got != want {
			t.Errorf("sending %d has the flags %x", i, got)
		}
	}
	if got := f.Counters(); got != (Counters{Requests: 1, Failures: 1, Timeouts: 4, Resends: 2, Failovers: 1}) {
		t.Errorf("%+v", got)
	}
	for _, p := range f.view.Load().peers {
		if p.link.mutex.Lock(); len(p.link.pending) > 0 {
			t.Error("a request is left waiting")
		}
		p.link.mutex.Unlock()
	}
}

func TestLateAnswerIsTaken(t *testing.T) {
	f, peers := opened(t, Config{}, ClientConfig{AnswerTimeout: 200 * time.Millisecond, Resends: maxResends}, "a.example")
	done := f.begin(record)
	first := peers[0].expect(accountingCommand)
	peers[0].expect(accountingCommand)
	peers[0].answer(first, 2001)
	f.wantAnswer(done, "a.example")
}

func TestReplayKeepsItsIdentifiers(t *testing.T) {
	f, peers := opened(t, Config{}, ClientConfig{}, "a.example")
	kept := must(ParseAVPs(AVPs{Attribute{Code: 485, Mandatory: true}.Uint32(7)}.Append(nil)))
	f.begin(Request{Command: accountingCommand, AVPs: kept, SessionID: "s;1", EndToEnd: 42, Retransmitted: true})
	m := peers[0].expect(accountingCommand)
	if m.Header.CommandFlags != resentFlags || m.Header.EndToEndID != 42 || valueOf[datatype.UTF8String](m, 263) != "s;1" || !strings.HasSuffix(outline(m.AVP), "485/40=7") {
		t.Error(m)
	}
}

func TestFailBackAndPreference(t *testing.T) {
	primary := ServerConfig{Identity: Identity{"a.example", "ims.example"}}
	a, b := serve(t, loopback, primary), serve(t, loopback, ServerConfig{Identity: Identity{"b.example", "ims.example"}})
	f := start(t, Config{}, ClientConfig{Peers: []Address{a.Address(), b.Address()}})
	f.wantChange(true)
	f.wantChange(true)
	want := func(from string, prefer ...string) {
		t.Helper()
		f.wantAnswer(f.begin(Request{Command: accountingCommand, Prefer: prefer}), from)
	}
	want("a.example")
	want("a.example", "unknown.example")
	want("b.example", "unknown.example", "B.example", "a.example")
	want("b.example", b.Address().hostPort())
	a.Shutdown()
	if s := f.wantChange(false); s.Address != a.Address() || s.Identity != primary.Identity || !strings.Contains(s.Cause.Error(), "disconnected") {
		t.Errorf("%+v", s)
	}
	want("b.example", "a.example")
	serve(t, netip.MustParseAddrPort(a.Address().hostPort()), primary)
	f.wantChange(true)
	want("a.example")
}

func TestLimitAndContext(t *testing.T) {
	f, peers := opened(t, Config{}, ClientConfig{MaxOutstanding: 1}, "a.example")
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { _, err := f.Do(ctx, record); done <- err }()
	peers[0].expect(accountingCommand)
	if _, err := f.Do(patient(t), record); !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "already waiting") {
		t.Error(err)
	}
	cancel()
	if err := receive(t, done); !errors.Is(err, context.Canceled) || errors.Is(err, ErrUnavailable) {
		t.Error(err)
	}
	ctx, cancel = context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if _, err := f.Do(ctx, record); !errors.Is(err, context.DeadlineExceeded) || !errors.Is(err, ErrUnavailable) {
		t.Error(err)
	}
}

func TestPeerThatDoesNotReadBlocksNobody(t *testing.T) {
	f, _ := opened(t, Config{}, ClientConfig{AnswerTimeout: 20 * time.Millisecond}, "a.example")
	var all []<-chan outcome
	large := Request{Command: accountingCommand, AVPs: AVPs{userName.Text(strings.Repeat("x", 128<<10))}}
	for range 200 {
		all = append(all, f.begin(large))
	}
	for _, done := range all {
		if o := receive(t, done); !errors.Is(o.err, ErrUnavailable) {
			t.Fatal(o.err)
		}
	}
}

func TestBadAnswersFailOnlyTheirRequest(t *testing.T) {
	f, peers := opened(t, Config{}, ClientConfig{}, "a.example")
	peer, huge := peers[0], strings.Repeat("x", MaxMessageSize)
	for want, spoil := range map[string]func(*diam.Message) []byte{
		"too large": func(m *diam.Message) []byte { return peer.wire(m.Answer(2001), userName.Text(huge).AVP) },
		"length is wrong": func(m *diam.Message) []byte {
			wire := peer.wire(m.Answer(2001))
			wire[25] = 0xFF
			return wire
		},
		"has no result":    func(m *diam.Message) []byte { return peer.wire(m.Answer(0), resultCode.Text("2").AVP) },
		"with command 272": func(m *diam.Message) []byte { m.Header.CommandCode++; return peer.wire(m.Answer(2001)) },
	} {
		done := f.begin(record)
		must(peer.Write(spoil(peer.expect(accountingCommand))))
		if err := receive(t, done).err; !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if _, err := f.Do(patient(t), Request{AVPs: AVPs{userName.Text(huge)}}); !errors.Is(err, ErrTooLarge) || len(f.changes) > 0 {
		t.Error(err, len(f.changes))
	}
}

func TestEveryRequestIsAnsweredWhileThePrimaryCrashes(t *testing.T) {
	var seen sync.Map
	handlers := map[Command]Handler{accountingCommand: func(r *Incoming) {
		if _, again := seen.LoadOrStore(fmt.Sprint(r.Text(SessionID), " with T ", r.Retransmitted()), true); again {
			t.Errorf("%s is used twice", r.Text(SessionID))
		}
		r.Answer(Success, userName.Text(r.Text(userName)))
	}}
	a, b := serve(t, loopback, ServerConfig{Handlers: handlers}), serve(t, loopback, ServerConfig{Handlers: handlers})
	f := start(t, Config{}, ClientConfig{Peers: []Address{a.Address(), b.Address()}})
	f.wantChange(true)
	f.wantChange(true)
	var callers sync.WaitGroup
	ctx := patient(t)
	for caller := range 50 {
		callers.Go(func() {
			for i := range 40 {
				name := fmt.Sprint(caller, "-", i)
				if answer, err := f.Do(ctx, Request{Command: accountingCommand, AVPs: AVPs{userName.Text(name)}}); err != nil || answer.Text(userName) != name {
					t.Errorf("%s: %v", name, err)
				}
			}
		})
	}
	eventually(t, func() bool { return f.Counters().Requests > 500 })
	a.Close()
	callers.Wait()
}
