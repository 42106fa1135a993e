package agent

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

const noteHeader = "X-Note"

// message is a message from the node.
type message struct {
	text      []byte
	transport parser.Transport

	method      parser.Method
	status      parser.Status
	uri         string
	callID      string
	branch      string
	from, to    address
	seq         uint32
	maxForwards uint8
	body        string
	headers     []header
	note        *note // nil if the node made the message
}

type address struct{ uri, tag string }

type header struct {
	kind  parser.HeaderKind
	value []byte
}

func (s *Stage) read(p sim.Packet) (*message, error) {
	raw := &s.parsed
	if err := raw.Parse(p.Text); err != nil {
		return nil, fmt.Errorf("it is malformed: %w", err)
	}
	if err := checkText(p.Text, raw); err != nil {
		return nil, err
	}
	m := &message{
		text: p.Text, transport: p.Peer.Transport, method: raw.Method, status: raw.Status, uri: string(raw.URI.Text),
		callID: string(raw.CallID), branch: string(raw.Via.Branch), seq: raw.CSeq, maxForwards: raw.MaxForwards,
		from: address{string(raw.From.URI.Text), string(raw.From.Tag)}, to: address{string(raw.To.URI.Text), string(raw.To.Tag)},
		body: string(raw.Body), headers: make([]header, 0, 16),
	}
	for _, h := range raw.Headers() {
		m.headers = append(m.headers, header{h.Kind, h.Value})
	}
	if _, n := s.Origin(raw); n != 0 {
		m.note = &s.notes[n-1]
	}
	return m, nil
}

// checkText is stricter than a parser may be. The agents write only printable
// ASCII, so any other byte is the node's: its freed memory has zeros in tests.
func checkText(text []byte, raw *parser.Message) error {
	for i, c := range text {
		if c-' ' <= '~'-' ' || c == '\r' && i+1 < len(text) && text[i+1] == '\n' || c == '\n' && i > 0 && text[i-1] == '\r' {
			continue
		}
		return fmt.Errorf("it has the byte %#x, as freed memory would", c)
	}
	_, body, _ := bytes.Cut(text, []byte("\r\n\r\n"))
	if length, ok := raw.Number(parser.HeaderContentLength); !ok || int(length) != len(body) {
		return errors.New("its Content-Length is not that of its body")
	}
	if len(body) > 0 && !raw.Has(parser.HeaderContentType) {
		return errors.New("its body has no Content-Type")
	}
	return nil
}

func (m *message) String() string {
	if m.status != 0 {
		return fmt.Sprintf("%d to %v %d", m.status, m.method, m.seq)
	}
	return fmt.Sprintf("%v %d", m.method, m.seq)
}

func (m *message) get(kind parser.HeaderKind) string {
	for _, h := range m.headers {
		if h.kind == kind {
			return string(h.value)
		}
	}
	return ""
}

// list splits at every comma, since the agents put none inside a value.
func (m *message) list(kind parser.HeaderKind) (items []string) {
	for _, h := range m.headers {
		if h.kind == kind {
			for item := range strings.SplitSeq(string(h.value), ",") {
				items = append(items, strings.TrimSpace(item))
			}
		}
	}
	return items
}

func (m *message) lists(kind parser.HeaderKind, token string) bool {
	return slices.Contains(m.list(kind), token)
}

// number returns the number that a header starts with, or 0.
func (m *message) number(kind parser.HeaderKind) int {
	digits, _, _ := strings.Cut(m.get(kind), ";")
	n, _ := strconv.Atoi(digits)
	return n
}

func (m *message) contact() string {
	uri, _, _ := strings.Cut(strings.TrimPrefix(m.get(parser.HeaderContact), "<"), ">")
	return uri
}

// AdviceType is that of advice of charge, which the node may send a party by itself (TS 24.647).
const AdviceType = "application/vnd.etsi.aoc+xml"

func (m *message) advises() bool { return m.get(parser.HeaderContentType) == AdviceType }

func (m *message) hasCredentials() bool {
	return m.get(parser.HeaderAuthorization) != "" || m.get(parser.HeaderProxyAuthorization) != ""
}

// content is the part of a message that is not decided by its transaction or dialog.
type content struct {
	headers string
	body    string
	nth     uint32
	refer   *Exchange
}

func (c *content) add(name, value string) { c.headers += name + ": " + value + "\r\n" }

// envelope is the rest of a request.
type envelope struct {
	method   parser.Method
	uri      string
	branch   string
	from, to address
	seq      uint32
	route    string // whole lines
}

// upstreamVia stands for the hop before a proxy, and must come back as it went.
const upstreamVia = "SIP/2.0/UDP phone.invalid;branch=z9hG4bKphone"

func (l *leg) via(branch string) string {
	return "SIP/2.0/" + l.agent.Flow.Transport.String() + " " + l.agent.address + ";branch=" + branch
}

func (l *leg) newBranch() string { return l.unique("z9hG4bK-") }

func (l *leg) request(e *envelope, x *Exchange, d *Dialog, c content) []byte {
	b := join(make([]byte, 0, 420+len(c.headers)+len(c.body)), e.method.String(), " ", e.uri, " SIP/2.0\r\nVia: ", l.via(e.branch), "\r\n")
	if l.party.Proxies > 0 {
		b = join(b, "Via: ", upstreamVia, "\r\n")
	}
	b = l.appendIdentifiers(join(b, "Max-Forwards: 70\r\n", e.route), e.from, e.to, e.seq, e.method)
	return l.finish(b, note{exchange: x, dialog: d, method: e.method}, c)
}

// response writes a response, with the tag of d if the request has none (RFC 3261 §8.2.6.2).
func (l *leg) response(req *message, status parser.Status, d *Dialog, c content) []byte {
	b := join(make([]byte, 0, 400+len(c.headers)+len(c.body)), "SIP/2.0 ", strconv.Itoa(int(status)), " Simulated\r\nVia: ", req.get(parser.HeaderVia), "\r\n")
	to := req.to
	switch {
	case to.tag != "" || status == parser.StatusTrying:
	case d != nil:
		to.tag = d.local.tag
	default:
		to.tag = l.agent.Name
	}
	n := note{dialog: d, method: req.method, status: status}
	if req.note != nil {
		if n.exchange = req.note.exchange; !status.Provisional() {
			n.exchange.Answers = append(n.exchange.Answers, status)
		}
	}
	return l.finish(l.appendIdentifiers(b, req.from, to, req.seq, req.method), n, c)
}

func (l *leg) appendIdentifiers(b []byte, from, to address, seq uint32, method parser.Method) []byte {
	b = join(b, "From: <", from.uri, ">;tag=", from.tag, "\r\nTo: <", to.uri, ">")
	if to.tag != "" {
		b = join(b, ";tag=", to.tag)
	}
	b = strconv.AppendUint(join(b, "\r\nCall-ID: ", l.callID, "\r\nCSeq: "), uint64(seq), 10)
	return join(b, " ", method.String(), "\r\n")
}

func (l *leg) finish(b []byte, n note, c content) []byte {
	if n.exchange != nil {
		n.body, n.nth, n.refer = c.body, c.nth, c.refer
		l.notes = append(l.notes, n)
		b = join(strconv.AppendInt(join(b, noteHeader, ": "), int64(len(l.notes)), 10), "\r\n")
	}
	if !l.diverted {
		b = append(b, l.party.Identity...)
	}
	b = strconv.AppendInt(join(b, c.headers, "Content-Length: "), int64(len(c.body)), 10)
	return join(b, "\r\n\r\n", c.body)
}

func join(b []byte, parts ...string) []byte {
	for _, part := range parts {
		b = append(b, part...)
	}
	return b
}
