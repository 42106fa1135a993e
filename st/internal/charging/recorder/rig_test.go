package recorder

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/dialog/pack"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const holder Holder = 7

// pair is two nodes, their CDF, and the checkpoint of one call.
type pair struct {
	t           *testing.T
	cdf         *cdf.CDF
	a, b        *node
	diverted    bool
	state, legs []byte
}

// node is flushed by hand, so that a test chooses what a crash loses.
type node struct {
	*Recorder

	pair    *pair
	options Options
	tap     *charging.Tap
	call    *charging.Call
}

func newPair(t *testing.T, diverted bool, interval time.Duration) *pair {
	server, err := cdf.Listen(cdf.Config{Interval: interval})
	must(t, err)
	t.Cleanup(server.Close)
	p := &pair{t: t, cdf: server, diverted: diverted}
	p.a, p.b = p.newNode("a"), p.newNode("b")
	return p
}

func (p *pair) newNode(name string) *node {
	cfg, err := wire.LoadConfig(wire.BaseNode+fmt.Sprintf(
		"diameter: {host: %s.ims.example, realm: ims.example, request_timeout: 1m}\ncharging: {peers: [%q], files: {dir: calls}}\n", name, p.cdf.Address()), wire.Acme)
	must(p.t, err)
	n := &node{pair: p, options: Options{Config: cfg, DataDir: p.t.TempDir(), Log: slog.New(slog.DiscardHandler), Clustered: true}}
	n.start()
	return n
}

func (n *node) start() {
	var err error
	n.options.Diameter, err = diameter.NewNode(diameter.Config{Identity: diameter.Identity{Host: string(n.options.Config.Diameter.Host), Realm: "ims.example"}})
	must(n.pair.t, err)
	n.Recorder, err = Open(n.options)
	must(n.pair.t, err)
	n.tap = n.ledger.NewTap(16)
	n.Diameter.Start()
	n.startSenders()
	n.Withhold(true)
}

func (n *node) await(what string, isDone func() bool) {
	n.pair.t.Helper()
	for deadline := time.Now().Add(time.Minute); !isDone(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			n.pair.t.Fatal("gave up waiting for ", what)
		}
	}
}

// deliver takes all that is staged to the CDF.
func (n *node) deliver() {
	n.drain()
	n.flush()
	n.await("the CDF", func() bool { return n.sessions.spool.Backlog() == 0 })
}

// snapshot leaves recovery nothing else to read.
func (n *node) snapshot() {
	n.deliver()
	n.sessions.saving.Wait()
	n.write(n.take(true))
	n.sessions.saving.Wait()
}

// crash loses what is withheld or staged, and starts the node again.
func (n *node) crash() {
	n.stopSenders()
	n.senders.Wait()
	must(n.pair.t, n.closeDestinations())
	n.Diameter.Close()
	n.start()
}

func (n *node) stop() {
	n.await("a connection", n.sessions.sender.Client.Up)
	must(n.pair.t, n.Close())
	n.Diameter.Close()
}

func (n *node) pickUp() { n.call = pickUp(n.pair.t, n.tap, "x", n.pair.diverted) }
func (n *node) ack()    { acknowledge(n.pair.t, n.tap, n.call) }
func (n *node) hangUp() { n.tap.End(n.call, time.Now(), b2bua.HungUp) }

func (n *node) reinvite(sdp string) {
	for side, start := range []string{"INVITE sip:c@d SIP/2.0", "SIP/2.0 200 OK"} {
		n.tap.Cross(n.call, time.Now(), b2bua.Crossing{Message: message(n.pair.t, start, "INVITE", "x", sdp), From: b2bua.Side(side)}, 0)
	}
}

// checkpoint is a round up to its Commit.
func (n *node) checkpoint() {
	var keep []Kept
	if n.call.Charged() {
		coder := pack.Writer(nil)
		n.call.Code(&coder)
		n.pair.state, keep = coder.Result(), []Kept{{Serial: n.call.Serial(), Holder: holder}}
	}
	changes := n.Cut(keep)
	if len(changes) != 1 || changes[0].Holder != holder || changes[0].Ended != (keep == nil) || changes[0].Ended != (changes[0].Legs == nil) {
		n.pair.t.Fatalf("the changes are %+v", changes)
	}
	if !changes[0].Ended {
		n.pair.legs = append([]byte(nil), changes[0].Legs...)
	}
}

func (n *node) round() {
	n.checkpoint()
	n.Commit(nil)
	n.deliver()
}

func (n *node) adopt() {
	serial, err := n.Adopt(holder, n.pair.legs)
	must(n.pair.t, err)
	coder := pack.Reader(n.pair.state)
	n.call = new(charging.Call)
	n.call.Code(&coder)
	must(n.pair.t, coder.Err())
	n.call.Resume(serial)
	n.deliver()
}

func (n *node) disown() {
	n.Disown([][]byte{nil, make([]byte, ReceiptLen), n.pair.legs[:ReceiptLen]})
	n.deliver()
}

func (n *node) lose() {
	n.Cut(nil)
	n.Commit([]Holder{holder, holder + 1})
	n.deliver()
}

// advance makes the Interims that are due within two hours.
func (n *node) advance() { n.ifCharging(func() { n.ledger.Advance(time.Now().Add(2 * time.Hour)) }) }

// play takes steps such as "a.crash".
func (p *pair) play(script string) {
	for step := range strings.FieldsSeq(script) {
		n := map[byte]*node{'a': p.a, 'b': p.b}[step[0]]
		map[string]func(){
			"pickUp": n.pickUp, "ack": n.ack, "hangUp": n.hangUp, "checkpoint": n.checkpoint, "round": n.round,
			"adopt": n.adopt, "disown": n.disown, "lose": n.lose, "advance": n.advance,
			"deliver": n.deliver, "snapshot": n.snapshot, "crash": n.crash, "stop": n.stop, "start": n.start,
			"refresh": func() { n.reinvite(audio) },
			"hold":    func() { n.reinvite(audio + "a=inactive\r\n") },
			"commit":  func() { n.Commit(nil); n.deliver() },
			"settle":  func() { n.Settle(); n.deliver() },
			"noRedis": func() { n.Withhold(false); n.deliver() },
			"alone":   func() { n.options.Clustered = false },
		}[step[2:]]()
	}
}

// sessions returns each session's records in short: the sender, the type and the number, and ! for a Stop after a crash.
func (p *pair) sessions() map[string]string {
	all := map[string]string{}
	for _, r := range p.cdf.Records() {
		short := fmt.Sprintf("%s %.1s:%s%d", all[r.SessionID], r.AVPs.Text(diameter.Attribute{Code: 264}), [...]string{"", "event", "start", "interim", "stop"}[r.Type], r.Number)
		if r.Cause() == int32(charging.InternalError) {
			short += "!"
		}
		all[r.SessionID] = strings.TrimSpace(short)
	}
	return all
}
