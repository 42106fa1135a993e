package txn

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// bench is a layer's network and its user. It logs what the layer sends, and in brackets what the user is told.
type bench struct {
	*Layer
	t      *testing.T
	peer   parser.Flow
	clock  Time
	log    []string
	sent   map[string]*parser.Message // the latest of each name
	client Client
	server Server
}

func (b *bench) note(format string, args ...any) {
	if b.clock > 0 {
		format += "@" + time.Duration(b.clock).String()
	}
	b.log = append(b.log, fmt.Sprintf(format, args...))
}

func (b *bench) parse(text string) *parser.Message {
	m := new(parser.Message)
	if err := m.Parse([]byte(text)); err != nil {
		b.t.Fatalf("%v in\n%s", err, text)
	}
	return m
}

type benchNetwork struct{ *bench }

func (benchNetwork) Buffer() []byte             { return nil }
func (benchNetwork) Address(parser.Flow) []byte { return []byte("192.0.2.1:5060") }

func (n benchNetwork) Locate(dst []parser.Flow, _ *parser.URI, _, _ uint64) ([]parser.Flow, bool) {
	return append(dst, n.peer), false
}

func (n benchNetwork) Send(msg []byte, _ parser.Flow) {
	m := n.parse(string(msg))
	name := string(m.MethodName)
	if !m.IsRequest() {
		name = fmt.Sprint(int(m.Status))
	}
	n.sent[name] = m
	n.note("%s", name)
}

type benchUser struct{ *bench }

func (u benchUser) Response(_ Owner, resp *parser.Message, _ parser.Flow) {
	u.note("[%d]", resp.Status)
}
func (u benchUser) Cancelled(Owner, *parser.Message) { u.note("[cancelled]") }
func (u benchUser) Deserted(Owner)                   { u.note("[deserted]") }

func (u benchUser) Failed(_ Owner, cause Failure) {
	u.note("[%s]", [...]string{Timeout: "timeout", Unreachable: "unreachable", TooLarge: "too-large"}[cause])
}

func (u benchUser) Unwanted(resp *parser.Message, _ parser.Flow, memo Memo) {
	if memo.Ended {
		u.note("[ended]")
	} else {
		u.note("[unwanted]")
	}
	u.AcknowledgeUnwanted(resp, benchRequest(parser.ACK))
}

func benchHeaders(method string) string {
	return "Call-ID: c\r\nCSeq: 1 " + method + "\r\nFrom: <sip:a@a>;tag=a\r\nTo: <sip:b@b>"
}

func benchRequest(method parser.Method) *Request {
	uri := []byte("sip:b@192.0.2.2")
	return &Request{Method: method, URI: uri, NextHop: uri, Headers: []byte(benchHeaders(method.String()) + "\r\n")}
}

func (b *bench) wait(d time.Duration) {
	end := b.clock.Add(d)
	for next := b.Advance(b.clock); next <= end; next = b.Advance(b.clock) {
		b.clock = next
	}
	b.clock = end
	b.Advance(end)
}

// do takes one step of a script: a time to wait, "<" and a message from the
// peer, ">" and one from the user, "!" and one that bounces, or a call of the layer.
func (b *bench) do(step string) {
	if d, err := time.ParseDuration(step); err == nil {
		b.wait(d)
		return
	}
	name, variant, _ := strings.Cut(step[1:], "/") // a response's To tag, or a request's branch
	status, isResponse := parser.ParseUint([]byte(name))
	switch {
	case step[0] == '<' && isResponse:
		b.respond(name, variant)
	case step[0] == '<':
		b.request(name, variant)
	case step[0] == '>' && isResponse:
		b.Respond(b.server, &Response{Status: parser.Status(status), Reliable: variant == "reliably"})
	case step == ">INVITE" || step == ">re-INVITE":
		req := benchRequest(parser.INVITE)
		if req.Patience = 10 * time.Second; step == ">INVITE" {
			req.Memo.Seq = 1
		}
		b.client = b.Send(req, 1)
	case step == ">INFO":
		b.client = b.Send(benchRequest(parser.INFO), 1)
	case step == ">ACK":
		b.Acknowledge(b.client, benchRequest(parser.ACK))
	case step == ">CANCEL":
		b.Cancel(b.client, nil)
	case step == "abandon":
		b.Abandon(b.client, nil)
	case step == "confirm":
		b.Confirm(b.server)
	case step[0] == '!':
		b.Undelivered(b.sent[name], b.peer)
	default:
		b.t.Fatalf("no such step: %s", step)
	}
	b.wait(0)
}

// respond answers the INFO or INVITE, or with the variant "CANCEL", the CANCEL.
func (b *bench) respond(status, tag string) {
	req := b.sent[tag]
	for _, method := range []string{"INFO", "INVITE"} {
		if req == nil {
			req = b.sent[method]
		}
	}
	text := fmt.Sprintf("SIP/2.0 %s X\r\nVia: %s\r\n%s;tag=b%s\r\n\r\n", status, req.Via.Text, benchHeaders(string(req.MethodName)), tag)
	if !b.Receive(b.parse(text), b.peer) {
		b.note("[stray]")
	}
}

func (b *bench) request(method, branch string) {
	a := b.Arrive(b.parse(fmt.Sprintf("%s sip:b@b SIP/2.0\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK1%s\r\n%s\r\n\r\n", method, branch, benchHeaders(method))), b.peer)
	switch {
	case b.Absorb(&a):
	case a.Merged:
		b.note("[merged]")
	case method == "BYE":
		b.note("[BYE]")
		b.Conclude(&a)
	default:
		if b.note("[%s]", method); method != "ACK" && method != "CANCEL" {
			b.server = b.Serve(&a, 1)
		}
	}
}

// With T1 = 1 s and T2 = 16 s, a transaction gives up after 1m4s. An empty tcp is the same as udp.
func TestMachines(t *testing.T) {
	for _, c := range []struct{ name, script, udp, tcp string }{
		{
			"client INVITE times out", ">INVITE",
			"INVITE INVITE@1s INVITE@3s INVITE@7s INVITE@15s INVITE@31s INVITE@1m3s [timeout]@1m4s", "INVITE [timeout]@1m4s",
		},
		{"client INVITE fails", ">INVITE <180 <486 <486 <180 64s <486", "INVITE [180] ACK [486] ACK [stray]@1m4s", "INVITE [180] ACK [486] [stray]@1m4s"},
		{"client INVITE is accepted", ">INVITE <200 <200 <486 >ACK >ACK 63s <200 1s <200", "INVITE [200] ACK ACK@1m3s [stray]@1m4s", ""},
		{"ACK after Timer M", ">INVITE <200 64s >ACK", "INVITE [200] ACK@1m4s", ""},
		{"forks answer", ">INVITE <200 >ACK <200/2 <200/2 abandon <200", "INVITE [200] ACK [unwanted] ACK ACK [ended] ACK", ""},
		{"Timer C", ">INVITE <100 5s <180 6s <100 4s <200/CANCEL <487", "INVITE [100] [180]@5s [100]@11s CANCEL@15s [timeout]@15s ACK@15s", ""},
		{"CANCEL waits", ">INVITE >CANCEL >CANCEL 500ms <100 <180 <200/CANCEL <487", "INVITE CANCEL@500ms [100]@500ms [180]@500ms ACK@500ms [487]@500ms", ""},
		{"cancelled INVITE has no end", ">INVITE <180 1s >CANCEL <200/CANCEL", "INVITE [180] CANCEL@1s [timeout]@1m5s", ""},
		{"abandoned INVITE is answered", ">INVITE abandon <200 <200", "INVITE [unwanted] ACK ACK", ""},
		{"abandoned re-INVITE is answered", ">re-INVITE <100 abandon <200 <200", "INVITE [100] ACK ACK", ""},
		{"re-INVITE is abandoned after its 2xx", ">re-INVITE <200 abandon <200", "INVITE [200] ACK ACK", ""},
		{"abandoned re-INVITE rings on", ">re-INVITE <180 abandon 9s <180 1s <200/CANCEL", "INVITE [180] CANCEL@10s", ""},
		{"client INVITE bounces", ">INVITE !INVITE !INVITE <200", "INVITE [unreachable] [unwanted] ACK", ""},
		{
			"client INFO times out", ">INFO",
			"INFO INFO@1s INFO@3s INFO@7s INFO@15s INFO@31s INFO@47s INFO@1m3s [timeout]@1m4s", "INFO [timeout]@1m4s",
		},
		{"client INFO proceeds", ">INFO <100 18s >CANCEL <200 <200", "INFO [100] INFO@1s INFO@17s [200]@18s [stray]@18s", "INFO [100] [200]@18s [stray]@18s"},
		{"client INFO bounces", ">INFO !INFO", "INFO [unreachable]", ""},

		{
			"server INVITE fails", "<INVITE <INVITE >180 <INVITE >486 >200 2s <INVITE <ACK <ACK 4s <INVITE/2 >400 <ACK/2",
			"[INVITE] 180 180 486 486@1s 486@2s [merged]@6s [ACK]@6s", "[INVITE] 180 180 486 486@2s [ACK]@2s [INVITE]@6s 400@6s",
		},
		{"server INVITE has no ACK for a failure", "<INVITE >486", "[INVITE] 486 486@1s 486@3s 486@7s 486@15s 486@31s 486@47s 486@1m3s", "[INVITE] 486"},
		{"server INVITE is accepted", "<INVITE >200 <INVITE 1s <ACK confirm <INVITE <CANCEL <INVITE/2", "[INVITE] 200 200@1s [ACK]@1s 200@1s [merged]@1s", ""},
		{"server INVITE is deserted", "<INVITE >200", "[INVITE] 200 200@1s 200@3s 200@7s 200@15s 200@31s 200@47s 200@1m3s [deserted]@1m4s", ""},
		{"server INVITE is cancelled", "<CANCEL <INVITE <CANCEL/2 <CANCEL >487 <CANCEL <ACK", "[CANCEL] [INVITE] [CANCEL] 200 [cancelled] 487 200", ""},
		{"provisional response bounces", "<INVITE >180 !180 >500 !180 <ACK", "[INVITE] 180 [deserted] 500", ""},
		{"reliable response is confirmed", "<INVITE >183/reliably 4s confirm 5m >486 <ACK", "[INVITE] 183 183@1s 183@3s 486@5m4s", ""},
		{"reliable response is not", "<INVITE >183/reliably 185s >500 <ACK", "[INVITE] 183 183@1s 183@3s 183@7s 183@15s 183@31s 183@1m3s 500@3m5s", ""},
		{"server INFO", "<INFO <INFO 16s <INFO <CANCEL >404 >200", "[INFO] 100@15s 100@16s 200@16s 404@16s", ""},
		{"server INFO is repeated", "<INFO >404 63s <INFO >400 1s <INFO >405", "[INFO] 404 404@1m3s [INFO]@1m4s 405@1m4s", "[INFO] 404 [INFO]@1m3s 400@1m3s [INFO]@1m4s 405@1m4s"},
		{"concluded BYE", "<BYE 63s <BYE 1s <BYE", "[BYE] 200 200@1m3s [BYE]@1m4s 200@1m4s", "[BYE] 200 [BYE]@1m3s 200@1m3s [BYE]@1m4s 200@1m4s"},
	} {
		for _, transport := range []parser.Transport{parser.UDP, parser.TCP} {
			t.Run(c.name+"/"+transport.String(), func(t *testing.T) {
				b := &bench{t: t, peer: parser.NewFlow(transport, netip.MustParseAddrPort("192.0.2.2:5060")), sent: map[string]*parser.Message{}}
				b.Layer = NewLayer(Config{T1: time.Second, T2: 16 * time.Second}, benchNetwork{b}, benchUser{b})
				for step := range strings.FieldsSeq(c.script) {
					b.do(step)
				}
				b.wait(time.Hour)
				want := c.udp
				if transport == parser.TCP && c.tcp != "" {
					want = c.tcp
				}
				if got := strings.Join(b.log, " "); got != want {
					t.Errorf("%s\n got %s\nwant %s", c.script, got, want)
				}
				if usage := b.Usage(); usage != (Usage{}) || b.spares.Len() != 0 {
					t.Errorf("the layer still holds %+v", usage)
				}
			})
		}
	}
}
