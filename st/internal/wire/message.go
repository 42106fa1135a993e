package wire

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Message is a message that a peer has sent or received.
type Message struct {
	Text string
	// Method and URI are a request's, and Status is a response's.
	Method, URI string
	Status      int
	// Lines are the header lines, unfolded.
	Lines []string
	Body  string
	At    time.Time

	t testing.TB
}

var folds = strings.NewReplacer("\r\n ", " ", "\r\n\t", " ")

func read(t testing.TB, text []byte, at time.Time) *Message {
	m := &Message{Text: string(text), At: at, t: t}
	head, body, _ := strings.Cut(m.Text, "\r\n\r\n")
	lines := strings.Split(folds.Replace(head), "\r\n")
	first, rest, _ := strings.Cut(lines[0], " ")
	second, _, _ := strings.Cut(rest, " ")
	if m.Lines, m.Body = lines[1:], body; first == "SIP/2.0" {
		m.Status, _ = strconv.Atoi(second)
	} else {
		m.Method, m.URI = first, second
	}
	return m
}

// Name is a request's method, or a response's code.
func (m *Message) Name() string {
	if m.Status != 0 {
		return strconv.Itoa(m.Status)
	}
	return m.Method
}

// All returns the value of each line of a header.
func (m *Message) All(name string) (values []string) {
	for _, line := range m.Lines {
		if key, value, _ := strings.Cut(line, ":"); strings.EqualFold(strings.TrimSpace(key), name) {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

// Get returns the values of a header joined by commas, or "" if there is none.
func (m *Message) Get(name string) string { return strings.Join(m.All(name), ", ") }

var tagPattern = regexp.MustCompile(`;tag=([^;]*)`)

// Tag returns the tag of From or To.
func (m *Message) Tag(name string) string {
	if match := tagPattern.FindStringSubmatch(m.Get(name)); match != nil {
		return match[1]
	}
	return ""
}

// Seq returns the number in CSeq.
func (m *Message) Seq() int {
	number, _, _ := strings.Cut(m.Get("CSeq"), " ")
	seq, _ := strconv.Atoi(number)
	return seq
}

// Has asserts whole header values, each as "Name: value" with the values of
// all its lines joined by ", ". "Name:" asserts that the header is absent.
func (m *Message) Has(headers ...string) *Message {
	m.t.Helper()
	for _, header := range headers {
		name, want, _ := strings.Cut(header, ":")
		if got := m.Get(name); got != strings.TrimSpace(want) || want == "" && m.All(name) != nil {
			m.t.Errorf("%s is %q, want %q in\n%s", name, got, strings.TrimSpace(want), m.Text)
		}
	}
	return m
}

// Matches asserts that a header matches a regular expression.
func (m *Message) Matches(name, pattern string) *Message {
	m.t.Helper()
	if !regexp.MustCompile(pattern).MatchString(m.Get(name)) {
		m.t.Errorf("%s is %q, want a match for %s in\n%s", name, m.Get(name), pattern, m.Text)
	}
	return m
}

// To asserts the Request-URI.
func (m *Message) To(uri string) *Message {
	m.t.Helper()
	if m.URI != uri {
		m.t.Errorf("the Request-URI is %s, want %s", m.URI, uri)
	}
	return m
}

// compose writes a message. Each extra is a header line, which takes the place
// of the defaults of its name ("Name:" only removes them), or else, if it holds
// a line end, the body, which is SDP unless a Content-Type is given.
func compose(start string, defaults, extras []string) string {
	var body string
	var added []string
	for _, extra := range extras {
		if strings.Contains(extra, "\n") {
			body = extra
			defaults = append(defaults, "Content-Type: application/sdp")
		}
	}
	for _, extra := range extras {
		if name, value, _ := strings.Cut(extra, ":"); extra != body {
			defaults = slices.DeleteFunc(defaults, func(line string) bool { return strings.HasPrefix(line, name+":") })
			if value != "" {
				added = append(added, extra)
			}
		}
	}
	lines := slices.Concat([]string{start}, defaults, added, []string{"Content-Length: " + strconv.Itoa(len(body)), "", body})
	return strings.Join(lines, "\r\n")
}

// SDP returns a session description with so many audio streams.
func SDP(streams int) string {
	return "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n" + strings.Repeat("m=audio 4000 RTP/AVP 8\r\n", streams)
}
