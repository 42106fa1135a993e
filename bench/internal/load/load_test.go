package load

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/batch"
	"github.com/trunkline-sip/trunkline/bench/internal/floor"
)

var (
	callerAddr = netip.MustParseAddrPort("127.0.0.1:1001")
	serverAddr = netip.MustParseAddrPort("127.0.0.1:1002")
	calleeAddr = netip.MustParseAddrPort("127.0.0.1:1003")
)

type packet struct {
	kind kind
	data []byte
	to   netip.AddrPort
}

// network joins the two ends in virtual time. Its server may change a packet,
// and says whether to deliver it.
type network struct {
	ends
	server      func(*packet) bool
	queue, sent []packet
}

func newNetwork(server func(*packet) bool) *network {
	n := &network{server: server}
	n.ends = ends{
		plan:      Plan{Server: serverAddr, T1: 500 * time.Millisecond},
		out:       n,
		templates: newTemplates(callerAddr, calleeAddr, serverAddr, false),
	}
	return n
}

func (n *network) send(k kind, data []byte, to netip.AddrPort) {
	p := packet{k, bytes.Clone(data), to}
	n.queue, n.sent = append(n.queue, p), append(n.sent, p)
}

func (n *network) run(calls int) Counts {
	for range calls {
		n.dial(false)
	}
	for {
		for len(n.queue) > 0 {
			p := n.queue[0]
			n.queue = n.queue[1:]
			switch {
			case !n.server(&p):
			case p.kind.fromCaller():
				n.onCalleeMessage(p.data, serverAddr)
			default:
				n.onCallerMessage(p.data, serverAddr)
			}
		}
		if len(n.timers) == 0 {
			return n.result.Calls
		}
		n.now = n.timers[0].due
		n.fireTimers()
	}
}

func (n *network) sentOf(k kind) (packets []packet) {
	for _, p := range n.sent {
		if p.kind == k {
			packets = append(packets, p)
		}
	}
	return packets
}

func losing(k kind) func(*packet) bool { return func(p *packet) bool { return p.kind != k } }

func TestOutcomes(t *testing.T) {
	for name, tc := range map[string]struct {
		server   func(*packet) bool
		want     Counts
		repeated kind
		copies   int // in 32 s, by RFC 3261 §17.1 and §13.3.1.4
	}{
		"nothing lost":     {losing(kinds), Counts{Offered: 1, Completed: 1, FarEndByes: 1}, callerInvite, 1},
		"INVITE lost":      {losing(callerInvite), Counts{Offered: 1, TimedOut: 1}, callerInvite, 7},
		"answer lost":      {losing(calleeAnswer), Counts{Offered: 1, TimedOut: 1}, calleeAnswer, 11},
		"BYE lost":         {losing(callerBye), Counts{Offered: 1, Dropped: 1}, callerBye, 11},
		"BYE's reply lost": {losing(calleeResponse), Counts{Offered: 1, Dropped: 1, FarEndByes: 1}, callerBye, 11},
	} {
		n := newNetwork(tc.server)
		if got, copies := n.run(1), len(n.sentOf(tc.repeated)); got != tc.want || copies != tc.copies {
			t.Errorf("%s: %+v with %d copies, want %+v with %d", name, got, copies, tc.want, tc.copies)
		}
	}
}

// answerItself makes a network whose server answers one kind of request and keeps it.
func answerItself(k kind, status string) *network {
	n := newNetwork(nil)
	n.server = func(p *packet) bool {
		if p.kind == k {
			var request message
			request.scan(p.data)
			tag := token([]byte("server-server-se"))
			p.kind, p.data = calleeResponse, append(request.appendResponse(nil, status, &tag), noBody...)
		}
		return true
	}
	return n
}

func TestByeThatOnlyTheServerSawIsADroppedCall(t *testing.T) {
	if got, want := answerItself(callerBye, "200 OK").run(1), (Counts{Offered: 1, Dropped: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestRefusalIsAcknowledgedInItsTransaction(t *testing.T) {
	n := answerItself(callerInvite, "503 Service Unavailable")
	if got, want := n.run(1), (Counts{Offered: 1, Refused: 1}); got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
	var invite, ack message
	invite.scan(n.sentOf(callerInvite)[0].data)
	ack.scan(n.sentOf(callerFailureACK)[0].data)
	if !bytes.Equal(ack.vias[0], invite.vias[0]) || !bytes.Equal(ack.callID, invite.callID) || !bytes.Equal(ack.from, invite.from) ||
		string(ack.to) != string(invite.to)+";tag=server-server-se" || string(ack.cseq) != "1 ACK" {
		t.Errorf("the ACK does not match the INVITE:\n%s", n.sentOf(callerFailureACK)[0].data)
	}
}

func TestByeFollowsTheDialog(t *testing.T) {
	for name, tc := range map[string]struct{ from, to, nextHop, want string }{
		"B2BUA": {
			"Contact: <sip:callee@127.0.0.1:1003>", "m: sip:127.0.0.9", "127.0.0.9:5060", "BYE sip:127.0.0.9 SIP/2.0",
		},
		"two proxies": {
			"Record-Route: ", "RECORD-ROUTE: <sip:127.0.0.8:8;lr>, <sip:a@127.0.0.7:7;lr>,", "127.0.0.7:7",
			"Route: <sip:a@127.0.0.7:7;lr>\r\nRoute: <sip:127.0.0.8:8;lr>\r\nTo: ",
		},
	} {
		n := newNetwork(func(p *packet) bool {
			if p.kind == calleeAnswer {
				p.data = bytes.Replace(p.data, []byte(tc.from), []byte(tc.to), 1)
			}
			return true
		})
		n.run(1)
		if bye := n.sentOf(callerBye)[0]; bye.to.String() != tc.nextHop || !strings.Contains(string(bye.data), tc.want) {
			t.Errorf("%s: want %q sent to %s, got this sent to %v:\n%s", name, tc.want, tc.nextHop, bye.to, bye.data)
		}
	}
}

func TestNothingIsSentAwayFromLoopback(t *testing.T) {
	n := newNetwork(func(p *packet) bool {
		p.data = bytes.Replace(p.data, []byte("callee@127.0.0.1"), []byte("callee@192.0.2.1"), 1)
		return true
	})
	if got := n.run(1); got.Dropped != 1 || len(n.sentOf(callerACK))+len(n.sentOf(callerBye)) > 0 {
		t.Errorf("a Contact outside loopback was followed: %+v", got)
	}
}

func TestEveryCallSurvivesLoss(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, hold := range []time.Duration{0, time.Minute} {
		n := newNetwork(func(*packet) bool { return random.IntN(100) >= 5 })
		n.plan.Hold = hold
		if got, want := n.run(2000), (Counts{Offered: 2000, Completed: 2000, FarEndByes: 2000}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
		if n.result.Retransmissions == 0 || n.calls.live() != 0 {
			t.Errorf("%d retransmissions, %d calls left", n.result.Retransmissions, n.calls.live())
		}
	}
}

// mailbox keeps the last message of each kind.
type mailbox [kinds][]byte

func (m *mailbox) send(k kind, data []byte, _ netip.AddrPort) { m[k] = append(m[k][:0], data...) }

func (m *mailbox) establish(e *ends) {
	e.dial(false)
	e.onCalleeMessage(m[callerInvite], serverAddr)
	e.onCallerMessage(m[calleeRinging], serverAddr)
	e.onCallerMessage(m[calleeAnswer], serverAddr)
	e.onCalleeMessage(m[callerACK], serverAddr)
}

func (m *mailbox) release(e *ends) {
	e.onCalleeMessage(m[callerBye], serverAddr)
	e.onCallerMessage(m[calleeResponse], serverAddr)
}

func TestACallAllocatesNothing(t *testing.T) {
	for _, hold := range []time.Duration{0, time.Millisecond} {
		var box mailbox
		e := &newNetwork(nil).ends
		e.out, e.plan.Hold = &box, hold
		allocations := testing.AllocsPerRun(99, func() {
			box.establish(e)
			e.now += hold
			e.fireTimers()
			box.release(e)
		})
		if allocations != 0 || e.result.Calls.Completed != 100 {
			t.Errorf("held for %v: %v allocations a call, %+v", hold, allocations, e.result.Calls)
		}
	}
}

func TestAHeldCallSendsTheSameByeLater(t *testing.T) {
	bye := func(hold time.Duration) string {
		n := newNetwork(func(p *packet) bool {
			p.data = bytes.Replace(p.data, []byte("Record-Route: <sip:scscf"), []byte("Record-Route: <sip:proxy"), 1)
			return true
		})
		n.plan.Hold = hold
		if got := n.run(1); got.Completed != 1 || n.now != hold {
			t.Errorf("held for %v: %+v after %v", hold, got, n.now)
		}
		data := n.sentOf(callerBye)[0].data
		n.in.scan(data)
		return strings.ReplaceAll(string(data), string(tagOf(n.in.from)), "token")
	}
	if atOnce, later := bye(0), bye(time.Hour); atOnce != later || !strings.Contains(later, "Route: <sip:proxy") {
		t.Errorf("at once:\n%s\nlater:\n%s", atOnce, later)
	}
}

func TestACallOnHoldIsSmall(t *testing.T) {
	const calls, limit = 2000, 500 // bytes each
	var box mailbox
	e := &newNetwork(nil).ends
	e.out, e.plan.Hold = &box, time.Minute
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before := heap()
	for range calls {
		box.establish(e)
	}
	onHold := (heap() - before) / calls
	for e.now = e.plan.Hold; len(e.timers) > 0; box.release(e) {
		e.onCallerTimer(e.timers.expired(e.now).call)
	}
	if ended := (heap() - before) / calls; max(onHold, ended) > limit || e.result.Calls.Completed != calls {
		t.Errorf("%d bytes a call on hold, %d once ended, %+v", onHold, ended, e.result.Calls)
	}
}

func TestPercentiles(t *testing.T) {
	var h Histogram
	for i := range 1000 {
		h.add(time.Duration(i+1) * time.Millisecond)
	}
	for p, want := range map[float64]time.Duration{0: time.Millisecond, 50: 500 * time.Millisecond, 100: time.Second} {
		if got := h.Percentile(p); got < want || got > want+want/32 {
			t.Errorf("percentile %v is %v, want %v", p, got, want)
		}
	}
}

func TestCallsThroughTheFloor(t *testing.T) {
	anyPort := netip.MustParseAddrPort("127.0.0.1:0")
	generator, err := Open(anyPort)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(generator.Close)
	socket, err := batch.Listen(anyPort)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- floor.Relay(ctx, socket, generator.Callee()) }()
	for _, plan := range []Plan{{InFlight: 16}, {Rate: 2000, Held: 50}, {Rate: 2000, Hold: 50 * time.Millisecond}} {
		plan.Server, plan.Transparent, plan.Duration = socket.Addr(), true, 100*time.Millisecond
		got, err := generator.Run(ctx, plan)
		if err != nil {
			t.Error(err)
			break
		}
		n := max(got.Calls.Offered, 1)
		if got.Calls != (Counts{Offered: n, Completed: n, FarEndByes: n}) || got.Held.Completed != plan.Held ||
			got.Unreadable > 0 || plan.Rate > 0 && n > 200 {
			t.Errorf("%+v: calls %+v, held %+v, %d unreadable", plan, got.Calls, got.Held, got.Unreadable)
		}
	}
	gathered := 0
	plan := Plan{Server: socket.Addr(), Transparent: true, Rate: 2000, Duration: 100 * time.Millisecond}
	got, err := generator.Gather(ctx, plan, func(calls int) error { gathered = calls; return nil })
	if n := max(gathered, 1); err != nil || got.Calls != (Counts{Offered: n, Completed: n, FarEndByes: n}) {
		t.Errorf("gathered %d calls: %+v, %v", gathered, got, err)
	}
	checkCrowd(t, generator, Plan{Server: socket.Addr(), Transparent: true, InFlight: 16})
	cancel()
	if err := <-stopped; err != nil {
		t.Error(err)
	}
	socket.Close()
}

func checkCrowd(t *testing.T, generator *Generator, plan Plan) {
	crowd, err := generator.NewCrowd(plan)
	if err != nil {
		t.Fatal(err)
	}
	plan.Duration = 10 * time.Millisecond
	for _, size := range []int{100, 300} {
		_, growErr := crowd.GrowTo(t.Context(), size)
		between, err := generator.Run(t.Context(), plan)
		if growErr != nil || err != nil || between.Calls.Completed != between.Calls.Offered {
			t.Fatalf("with %d held: %v, %v", size, growErr, err)
		}
	}
	if got, err := crowd.Release(t.Context()); err != nil || got != (Counts{Offered: 300, Completed: 300, FarEndByes: 300}) {
		t.Errorf("the crowd ended as %+v, %v", got, err)
	}
}

func TestFlows(t *testing.T) {
	for flow, want := range map[Flow]struct {
		counts Counts
		sent   string
	}{
		Barred:    {Counts{Offered: 1, Completed: 1, FarEndByes: 1}, "P-Asserted-Identity: <tel:+44"}, // no server bars it here
		Diverted:  {Counts{Offered: 1, Refused: 1}, "SIP/2.0 302 "},                                   // or follows the 302
		Cancelled: {Counts{Offered: 1, Refused: 1}, "SIP/2.0 487 "},
		PRACK:     {Counts{Offered: 1, Completed: 1, FarEndByes: 1}, "RAck: 1 1 INVITE\r\n"},
	} {
		var wire []byte
		n := newNetwork(func(p *packet) bool { wire = append(wire, p.data...); return true })
		n.plan.Flows = []Flow{flow}
		if got := n.run(1); got != want.counts || !bytes.Contains(wire, []byte(want.sent)) || n.result.Retransmissions > 0 {
			t.Errorf("%v: %+v, want %+v and %q in:\n%s", flow, got, want.counts, want.sent, wire)
		}
	}
}
