package sim

import (
	"slices"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
)

// LiveMessage is a message that a live peer has sent or received.
type LiveMessage struct {
	Text string
	// Method and URI are a request's, and Status is a response's.
	Method, URI string
	Status      parser.Status
	Body        string
	// Transport is what a received message came by.
	Transport parser.Transport

	headers  []parser.Header
	inDialog bool
	fault    error
	back     func([]byte) error
}

func readLive(text []byte) *LiveMessage {
	var parsed parser.Message
	m := &LiveMessage{Text: string(text), fault: parsed.Parse(text)}
	m.Status, m.Body, m.inDialog = parsed.Status, string(parsed.Body), parsed.To.Tag != nil
	if parsed.IsRequest() {
		m.Method, _, _ = strings.Cut(m.Text, " ")
		m.URI = string(parsed.URI.Text)
	}
	for _, header := range parsed.Headers() {
		m.headers = append(m.headers, header)
	}
	return m
}

// Name is a request's method, or a response's code.
func (m *LiveMessage) Name() string {
	if m.Method != "" {
		return m.Method
	}
	return strconv.Itoa(int(m.Status))
}

// Header returns the values of a header joined by commas, or "" if there is none.
func (m *LiveMessage) Header(name string) string {
	var values []string
	for _, header := range m.headers {
		if parser.EqualFold(header.Name, name) || header.Kind != parser.Other && header.Kind.String() == name {
			values = append(values, string(header.Value))
		}
	}
	return strings.Join(values, ", ")
}

// copied returns the lines that repeat those of the named headers that m has.
func (m *LiveMessage) copied(names ...string) (lines []string) {
	for _, name := range names {
		if value := m.Header(name); value != "" {
			lines = append(lines, name+": "+value)
		}
	}
	return lines
}

func (m *LiveMessage) contactURI() string {
	var contact parser.Address
	_ = contact.Parse([]byte(m.Header("Contact"))) // without one, the node refuses the request made from it
	return string(contact.URI.Text)
}

// liveSession is every live peer's offer and answer. No media flows, so it
// names the discard port.
const liveSession = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 8\r\n"

// composeLive writes a message. Each of the extra header lines takes the place of the
// defaults of its name. A last extra with a line end in it is the body.
func composeLive(start string, defaults, extras []string, withSession bool) []byte {
	text := []byte(start + "\r\n")
	var body []byte
	if last := len(extras) - 1; last >= 0 && strings.Contains(extras[last], "\n") {
		body, extras = []byte(extras[last]), extras[:last]
	}
	for _, line := range defaults {
		name := line[:strings.IndexByte(line, ':')+1]
		if !slices.ContainsFunc(extras, func(extra string) bool { return strings.HasPrefix(extra, name) }) {
			text = append(text, line+"\r\n"...)
		}
	}
	for _, line := range extras {
		text = append(text, line+"\r\n"...)
	}
	if !withSession || body != nil {
		return parser.AppendBody(text, body)
	}
	return parser.AppendBody(parser.AppendHeader(text, parser.HeaderContentType, "application/sdp"), []byte(liveSession))
}
