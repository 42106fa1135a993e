// Package mrfp is a simulated media resource function processor for tests and the
// demo. An [MRFP] runs in any time that it is given; a [Live] one has sockets on
// loopback and sends real RTP. It writes its messages by hand, in short tokens.
package mrfp

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/h248"
)

// Host is an MRFP's surroundings. The MRFP and all of these run one at a time.
type Host struct {
	Send  func(datagram []byte)
	After func(time.Duration, func())
	// RTP, if set, sends a packet from the port.
	RTP     func(packet []byte, to netip.AddrPort)
	RTPPort uint16
}

// Behaviour may be changed between messages.
type Behaviour struct {
	// Length is how long every announcement is.
	Length time.Duration
	// Delay holds back the reply to an Add. Meanwhile a repeat gets Pending.
	Delay time.Duration
	// Deaf ignores every message.
	Deaf bool
	// AddError and ModifyError, if not 0, are the codes that those commands fail with.
	AddError, ModifyError int
	// Completion is the method that ends a signal [TO].
	Completion string
}

// MRFP is the media server.
type MRFP struct {
	Behaviour
	// Commands are those that it has carried out, as text.
	Commands []string

	host         Host
	terminations map[string]*termination // by context
	replies      map[string]string       // by transaction; empty while it is pending
	unanswered   map[string]bool         // our own transactions
	serial       int
}

type termination struct {
	to     netip.AddrPort
	format byte
}

// New returns an MRFP whose announcements last three seconds.
func New(host Host) *MRFP {
	return &MRFP{
		Behaviour: Behaviour{Length: 3 * time.Second, Completion: "TO"}, host: host,
		terminations: map[string]*termination{}, replies: map[string]string{}, unanswered: map[string]bool{},
	}
}

// Held returns the number of terminations.
func (m *MRFP) Held() int { return len(m.terminations) }

// Unanswered returns how many of its own requests have had no reply.
func (m *MRFP) Unanswered() int { return len(m.unanswered) }

// ServiceChange tells the controller of a change by a method such as RS or FO, which two lose every termination.
func (m *MRFP) ServiceChange(method string) {
	if method == "RS" || method == "FO" {
		clear(m.terminations)
	}
	m.request(`C=-{SC=ROOT{SV{MT=` + method + `,RE="901",V=2}}}`)
}

func (m *MRFP) send(text string) { m.host.Send([]byte("!/2 [127.0.0.1]:2944 " + text)) }

func (m *MRFP) next() string {
	m.serial++
	return strconv.Itoa(m.serial)
}

func (m *MRFP) request(action string) {
	id := m.next()
	m.unanswered[id] = true
	var transmit func(left int)
	transmit = func(left int) {
		if m.unanswered[id] && left > 0 {
			m.send("T=" + id + "{" + action + "}")
			m.host.After(time.Second, func() { transmit(left - 1) })
		}
	}
	transmit(20)
}

// Receive takes a datagram from the controller.
func (m *MRFP) Receive(datagram []byte) {
	if m.Deaf {
		return
	}
	message, err := h248.Parse(datagram)
	if err != nil {
		m.send(`ER=400{"Syntax error in message"}`)
	}
	for _, item := range message.Items {
		switch reply, repeated := m.replies[item.Value]; {
		case item.Is(h248.Reply):
			delete(m.unanswered, item.Value)
		case !item.Is(h248.Transaction):
		case !repeated:
			m.serve(item.Value, item.Find(h248.Context))
		case reply == "":
			m.send("PN=" + item.Value + "{}")
		default:
			m.send(reply)
		}
	}
}

func (m *MRFP) serve(id string, action h248.Item) {
	m.Commands = append(m.Commands[max(len(m.Commands)-1000, 0):], action.String())
	reply := func(text string) {
		m.replies[id] = "P=" + id + "{" + text + "}"
		m.send(m.replies[id])
		m.host.After(time.Minute, func() { delete(m.replies, id) })
	}
	context, modify := action.Value, action.Find(h248.Modify)
	switch add := action.Find(h248.Add); {
	case add.Found() && m.AddError != 0:
		reply(fmt.Sprintf(`ER=%d{"Simulated"}`, m.AddError))
	case add.Found() && m.Delay > 0:
		m.replies[id] = ""
		text := m.add(add)
		m.host.After(m.Delay, func() { reply("IA," + text) })
	case add.Found():
		reply(m.add(add))
	case m.terminations[context] == nil:
		reply(`ER=411{"Unknown context"}`)
	case modify.Found() && m.ModifyError != 0:
		reply(fmt.Sprintf(`C=%s{MF=ip/%[1]s{ER=%d{"Simulated"}}}`, context, m.ModifyError))
	case modify.Found():
		reply(fmt.Sprintf("C=%s{MF=ip/%[1]s}", context))
		m.modify(context, modify)
	default:
		delete(m.terminations, context)
		reply(fmt.Sprintf("C=%s{S=ip/%[1]s}", context))
	}
}

var remotePattern = regexp.MustCompile(`c=IN IP[46] (\S+)\s+m=(\w+) (\d+) (\S+) (\d+)`)

func (t *termination) aim(stream h248.Item) {
	if remote := remotePattern.FindStringSubmatch(stream.Find(h248.Remote).Octets); remote != nil {
		addr, _ := netip.ParseAddr(remote[1])
		port, _ := strconv.ParseUint(remote[3], 10, 16)
		format, _ := strconv.ParseUint(remote[5], 10, 7)
		t.to, t.format = netip.AddrPortFrom(addr, uint16(port)), byte(format)
	}
}

// add chooses the first format of each stream.
func (m *MRFP) add(add h248.Item) string {
	context, t := m.next(), new(termination)
	m.terminations[context] = t
	t.aim(add.Find(h248.Media, h248.Stream))
	var streams []string
	for _, stream := range add.Find(h248.Media).Items {
		if remote := remotePattern.FindStringSubmatch(stream.Find(h248.Remote).Octets); remote != nil {
			streams = append(streams, fmt.Sprintf("ST=%s{L{\nv=0\nc=IN IP4 127.0.0.1\nm=%s %d %s %s\n}}", stream.Value, remote[2], m.host.RTPPort, remote[4], remote[5]))
		}
	}
	return fmt.Sprintf("C=%s{A=ip/%[1]s{M{%s}}}", context, strings.Join(streams, ","))
}

func (m *MRFP) modify(context string, modify h248.Item) {
	t, signals := m.terminations[context], modify.Find(h248.Signals).Items
	if t.aim(modify.Find(h248.Media, h248.Stream)); len(signals) == 0 {
		return
	}
	if m.host.RTP != nil {
		m.stream(context, t, 0)
	}
	m.host.After(m.Length, func() {
		if m.terminations[context] == t && signals[0].Find(h248.NotifyCompletion).Found() {
			m.request(fmt.Sprintf("C=%s{N=ip/%[1]s{OE=%s{20300101T00000000:g/sc{SigID=%s,Meth=%s}}}}",
				context, modify.Find(h248.Events).Value, signals[0].Name, m.Completion))
		}
	})
}
