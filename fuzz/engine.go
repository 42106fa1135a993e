package fuzz

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st"
)

var (
	nodeAddr = netip.MustParseAddrPort("127.0.0.1:5060")
	clearing = &b2bua.Refusal{Status: parser.StatusServiceUnavailable, Cause: "cleared", Text: "Cleared"}
)

const (
	// maxEvents is more than any script can cause, unless the engine spins.
	maxEvents = 200_000
	// longestWait is more than the longest call.
	longestWait = 25 * time.Hour
)

// checkEngine runs a script. The engine must not panic, must send only
// well-formed messages unless it is answering a malformed one, and must in the
// end hold nothing.
func checkEngine(script []byte) bool {
	w := newWorld(script)
	defer func() {
		if value := recover(); value != nil {
			panic(fmt.Sprintf("%v\n\nafter these messages:\n%s", value, strings.Join(w.log, "\n")))
		}
	}()
	w.play(script)
	w.answerLookups()
	w.engine.Clear(clearing)
	w.wait(longestWait)
	must(w.engine.Usage() == b2bua.Usage{}, "the engine still holds %+v", w.engine.Usage())
	return slices.ContainsFunc(w.sent, packet.IsRequest)
}

func newWorld(script []byte) *world {
	cfg, err := st.LoadConfigFS(nodeFiles, "node.yaml")
	must(err == nil, "%v", err)
	w := &world{
		now: time.Date(2030, time.January, 2, 12, 0, 0, 0, time.UTC), located: map[uint64]bool{},
		hasZeros: bytes.IndexByte(script, 0) >= 0,
	}
	w.engine = cfg.NewEngine(w, [32]byte{1}, func(value any, stack []byte) { w.panicked = fmt.Sprintf("%v\n%s", value, stack) })
	return w
}

// packet is a well-formed message between the node and a peer.
type packet struct {
	*parser.Message
	peer parser.Flow
}

// world is the network and the clock of one engine.
type world struct {
	engine *b2bua.Engine
	now    time.Time
	// sent are the engine's messages, and received the peers'.
	sent, received []packet

	queue      []func() // what the engine has left for the loop to do
	lookups    []uint64
	located    map[uint64]bool
	overloaded bool
	buffer     [2048]byte
	events     int
	serial     int

	answeringJunk bool
	hasZeros      bool // the script has zero bytes of its own
	panicked      string
	log           []string
}

func (w *world) Buffer() []byte             { return w.buffer[:0] }
func (w *world) Address(parser.Flow) []byte { return []byte(nodeAddr.String()) }
func (w *world) Overloaded() bool           { return w.overloaded }

func (w *world) IsLocal(host []byte, port uint16) bool {
	ip, _ := parser.HostIP(host)
	return ip == nodeAddr.Addr() && (port == 0 || port == nodeAddr.Port())
}

func (w *world) Send(msg []byte, to parser.Flow) {
	text, m := bytes.Clone(msg), new(parser.Message)
	w.note("to", to, text)
	// Freed text is full of zero bytes in a test binary, as is a buffer that was lent.
	must(w.hasZeros || bytes.IndexByte(text, 0) < 0, "freed memory was sent")
	if len(text) > parser.MaxMessage {
		w.queue = append(w.queue, func() { w.bounce(text[:parser.MaxMessage], to) })
		return
	}
	must(!outlineOf(text).flawed, "a line that is no header was sent")
	err := m.Parse(text)
	if err != nil {
		// The node's own limits are no rule of the grammar, and what it adds may pass one.
		must(w.answeringJunk || pastALimit(err), "a malformed message was sent: %v", err)
		return
	}
	must(len(m.Bytes()) == len(text) && m.Has(parser.HeaderContentLength), "a false Content-Length was sent")
	must(!hasBareLF(text[:len(text)-len(m.Body)]), "a bare line feed was sent")
	checkDialogHeaders(m)
	w.sent = append(w.sent, packet{m, to})
	if to.Addr() == nodeAddr {
		w.queue = append(w.queue, func() { w.receive(text, to) })
	}
}

// checkDialogHeaders checks the addresses that the engine writes and Parse does not read.
func checkDialogHeaders(m *parser.Message) {
	if m.Status.Failure() {
		return // its Contact is the far end's
	}
	for _, kind := range []parser.HeaderKind{parser.HeaderContact, parser.HeaderRoute, parser.HeaderRecordRoute} {
		for item := range m.List(kind) {
			err := new(parser.Address).Parse(item)
			must(err == nil, "a malformed %v was sent: %v", kind, err)
		}
	}
}

func (w *world) Forward(msg []byte, from parser.Flow, _ parser.Affinity, step uint8) {
	text := bytes.Clone(msg)
	w.queue = append(w.queue, func() { w.lend(text, func(buf []byte) { w.engine.Resume(w.now, buf, from, step) }) })
}

// Locate knows one name, which has two addresses. Every name takes a lookup.
func (w *world) Locate(dst []parser.Flow, uri *parser.URI, _, ticket uint64) ([]parser.Flow, bool) {
	name, _ := uri.Params.Get("transport")
	transport := max(parser.TransportNamed(name), parser.UDP)
	if uri.Scheme == parser.SchemeSIPS {
		transport = parser.TLS
	}
	switch ip, isIP := parser.HostIP(uri.Host); {
	case isIP:
		return append(dst, parser.NewFlow(transport, netip.AddrPortFrom(ip, cmp.Or(uri.Port, transport.DefaultPort())))), false
	case !w.located[ticket]:
		w.lookups = append(w.lookups, ticket)
		return dst, true
	case string(uri.Host) == "two.example":
		return append(dst, flow(transport, "127.0.0.1:5081"), flow(transport, "127.0.0.1:5082")), false
	}
	return dst, false
}

func flow(transport parser.Transport, addr string) parser.Flow {
	return parser.NewFlow(transport, netip.MustParseAddrPort(addr))
}

func (w *world) answerLookups() {
	for len(w.lookups) > 0 {
		ticket := w.lookups[0]
		w.lookups, w.located[ticket] = w.lookups[1:], true
		w.engine.Located(w.now, ticket)
		w.settle()
	}
}

func (w *world) receive(text []byte, from parser.Flow) {
	if len(text) > parser.MaxMessage {
		text = text[:parser.MaxMessage] // as the transport cuts it
	}
	if from.Transport.Reliable() {
		from.ConnPort = from.Port
	}
	w.note("from", from, text)
	m := new(parser.Message)
	if w.answeringJunk = m.Parse(text) != nil; !w.answeringJunk {
		w.received = append(w.received, packet{m, from})
	}
	w.lend(text, func(buf []byte) { w.engine.Receive(w.now, buf, from) })
	w.answeringJunk = false
}

func (w *world) bounce(text []byte, to parser.Flow) {
	w.lend(text, func(buf []byte) { w.engine.Undelivered(w.now, buf, to) })
}

// lend gives the engine a buffer that is good only until use returns.
func (w *world) lend(text []byte, use func([]byte)) {
	buf := bytes.Clone(text)
	use(buf)
	clear(buf)
}

// settle does what takes no time, and returns when the next timer is due.
func (w *world) settle() time.Time {
	for {
		due := w.engine.Advance(w.now)
		w.events++
		must(w.panicked == "", "panic in a service: %s", w.panicked)
		must(w.events < maxEvents, "the engine never rests")
		if len(w.queue) == 0 {
			return due
		}
		next := w.queue[0]
		w.queue = w.queue[1:]
		next()
	}
}

func (w *world) wait(d time.Duration) {
	end := w.now.Add(d)
	for due := w.settle(); !due.IsZero() && !due.After(end); due = w.settle() {
		if due.After(w.now) {
			w.now = due
		}
		w.answerLookups()
	}
	w.now = end
}

func (w *world) note(direction string, peer parser.Flow, text []byte) {
	const maxNoted = 1500
	w.log = append(w.log, fmt.Sprintf("%s %s %v %v\n%s", w.now.Format(time.StampMilli), direction, peer.Transport, peer.Addr(), text[:min(len(text), maxNoted)]))
}
