package diameter

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"github.com/fiorix/go-diameter/v4/diam/sm"
)

func succeed(r *Incoming) { r.Answer(Success) }

func TestAnswersToRequests(t *testing.T) {
	f, peers := opened(t, Config{}, ClientConfig{Handlers: map[Command]Handler{reAuthCommand: succeed}}, "a.example")
	peer := peers[0]
	for _, c := range []struct {
		command     Command
		application uint32
		flags       uint8
		extra       AVP
		want        uint32
	}{
		{reAuthCommand, 3, 0, DestinationHost.Text("AS.ims.example"), 2001},
		{reAuthCommand, 3, diam.RetransmittedFlag, Attribute{Code: 9999}.Text("optional"), 2001},
		{reAuthCommand, 3, 0, Attribute{Code: 9999, Mandatory: true}.Text("x"), 5001},
		{reAuthCommand, 3, 0, Attribute{Code: 263, Vendor: 193, Mandatory: true}.Text("x"), 5001},
		{reAuthCommand, 3, 0, DestinationHost.Text("other.ims.example"), 3002},
		{reAuthCommand, 3, 0, DestinationRealm.Text("other.example"), 3003},
		{reAuthCommand, 3, diam.ErrorFlag, userName.Text("u"), 3008},
		{reAuthCommand, 4, 0, userName.Text("u"), 3007},
		{999, 3, 0, userName.Text("u"), 3001},
		{999, 0, 0, userName.Text("u"), 3001},
	} {
		request := diam.NewMessage(uint32(c.command), plainFlags|c.flags, c.application, 7, 8, dict.Default)
		request.AddAVP(SessionID.Text("a.example;1").AVP)
		must(peer.Write(peer.wire(request, c.extra.AVP, proxyInfo.Group(Attribute{Code: 280}.Text("proxy.example")).AVP)))
		answer, wantFlags := peer.expect(c.command), uint8(diam.ProxiableFlag)
		if c.want != 2001 {
			wantFlags |= diam.ErrorFlag
		}
		h, got := answer.Header, outline(answer.AVP)
		if uint32(valueOf[datatype.Unsigned32](answer, 268)) != c.want || h.CommandFlags != wantFlags || h.HopByHopID != 7 || h.EndToEndID != 8 ||
			!strings.HasPrefix(got, "263/40") || !strings.HasSuffix(got, "284/40{280/00}") || strings.Contains(got, "279/40{") != (c.want == 5001) {
			t.Errorf("want %d, got %v", c.want, answer)
		}
	}
	wire := peer.wire(diam.NewRequest(uint32(reAuthCommand), 3, dict.Default))
	wire[27] = 3
	must(peer.Write(wire))
	if answer := peer.expect(reAuthCommand); valueOf[datatype.Unsigned32](answer, 268) != 5014 || f.Counters() != (Counters{Received: 9, Refused: 7}) {
		t.Errorf("%v %+v", answer, f.Counters())
	}
}

func TestStuckHandlerKeepsOrderAndTheConnection(t *testing.T) {
	release, order := make(chan struct{}), make(chan uint32, maxIncoming+2)
	_, peers := opened(t, Config{}, ClientConfig{Handlers: map[Command]Handler{reAuthCommand: func(r *Incoming) {
		order <- r.header.EndToEndID
		<-release
	}}}, "a.example")
	peer := peers[0]
	for i := range uint32(maxIncoming + 2) {
		must(peer.Write(peer.wire(diam.NewMessage(uint32(reAuthCommand), plainFlags, 3, i+1, i+1, dict.Default))))
		if i == 0 {
			receive(t, order)
		}
	}
	if busy := peer.expect(reAuthCommand); valueOf[datatype.Unsigned32](busy, 268) != 3004 || busy.Header.EndToEndID != maxIncoming+2 {
		t.Error(busy)
	}
	peer.ask(deviceWatchdog)
	close(release)
	for i := range uint32(maxIncoming) {
		if got := receive(t, order); got != i+2 {
			t.Fatalf("request %d came as number %d", got, i+2)
		}
	}
}

func TestDamagedMessages(t *testing.T) {
	random, readable := rand.New(rand.NewPCG(1, 2)), 0
	whole := must(encode(diam.Header{}, AVPs{SessionID.Text("s;1"), Result{5001, Vendor3GPP}.avp(), (&Application{ID: 1, Vendor: 2}).AVP(), eventTimestamp.Time(time.Now())}))
	for range 20_000 {
		wire := bytes.Clone(whole)
		for range 1 + random.IntN(3) {
			wire[4+random.IntN(len(wire)-4)] = byte(random.IntN(256) >> random.IntN(8))
		}
		m := must(readMessage(bufio.NewReader(bytes.NewReader(wire))))
		readCapabilities(m)
		m.Time(eventTimestamp)
		if m.Outcome() != "" && m.fault == nil {
			readable++
			if again, err := ParseAVPs(m.Append(nil)); err != nil || len(again) != len(m.AVPs) {
				t.Fatalf("%x: %v", wire, err)
			}
		}
	}
	if _, err := ParseAVPs(bytes.Repeat(AVPs{userName.Text("")}.Append(nil), maxAVPs+1)); err == nil || readable < 1000 {
		t.Error(err, readable)
	}
}

func TestTimeGoesPast2036(t *testing.T) {
	for _, year := range []int{2030, 2040} {
		want := time.Date(year, 1, 2, 3, 4, 5, 0, time.UTC)
		if got := must(ParseAVPs(AVPs{eventTimestamp.Time(want)}.Append(nil))).Time(eventTimestamp); !got.Equal(want) {
			t.Errorf("%v became %v", want, got)
		}
	}
}

func TestServer(t *testing.T) {
	server := serve(t, loopback, ServerConfig{})
	stranger := must(net.Dial("tcp", server.Address().hostPort()))
	defer stranger.Close()
	must(stranger.Write(bytes.Repeat([]byte("?"), 20)))
	_ = stranger.SetDeadline(time.Now().Add(patience))
	if got, err := io.ReadAll(stranger); len(got) > 0 || err != nil {
		t.Errorf("garbage was met with %q, %v", got, err)
	}
	other := start(t, Config{}, ClientConfig{Peers: []Address{server.Address()}, Application: Application{ID: 4}})
	if cause := other.wantChange(false).Cause; !strings.Contains(cause.Error(), "5010") {
		t.Error(cause)
	}
	other.node.Close()

	if _, err := server.Do(patient(t), us, Request{Command: reAuthCommand}); !errors.Is(err, ErrUnavailable) {
		t.Error(err)
	}
	f := start(t, Config{}, ClientConfig{Peers: []Address{server.Address()}, Handlers: map[Command]Handler{reAuthCommand: succeed}})
	f.wantChange(true)
	if answer := must(server.Do(patient(t), us, Request{Command: reAuthCommand})); answer.Result() != Success || answer.Origin() != us {
		t.Error(answer.Outcome())
	}
	server.SetSilent(true)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := f.Do(ctx, record); !errors.Is(err, context.DeadlineExceeded) {
		t.Error(err)
	}
	server.SetSilent(false)
	f.wantAnswer(f.begin(record), "cdf.ims.example")
}

func TestWithGoDiametersStateMachine(t *testing.T) {
	machine := sm.New(&sm.Settings{OriginHost: "sm.example", OriginRealm: "example", VendorID: 1, ProductName: "sm"})
	machine.HandleFunc("ACR", func(c diam.Conn, m *diam.Message) {
		answer := m.Answer(2001)
		answer.AddAVP(OriginHost.Text("sm.example").AVP)
		_, _ = answer.WriteTo(c)
	})
	peer := newScript(t, "")
	go diam.Serve(peer.listener, machine) //nolint:errcheck // it ends when the listener is closed
	f := start(t, Config{}, ClientConfig{Peers: []Address{peer.address()}})
	f.wantAnswer(f.begin(record), "sm.example")
	l := f.view.Load().peers[0].link
	if dwa := receive(t, l.askWatchdog()); dwa.Result() != Success {
		t.Error(dwa.Outcome())
	}
	l.end(errClosed) // the machine has no DPA to wait for
}
