package fuzz

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// A script has a step on each line: a letter, three arguments of one byte each,
// letters for extras, and after a space any header lines. Every input is a
// script: an argument that is out of range wraps around.
//
//	N method peer target  a request outside a dialog
//	R back   status tag   a response to a request of the engine's
//	D method back   tag   a request in the dialog of a message of the engine's
//	A back                the ACK of a final response
//	C back                a CANCEL
//	2 back                a peer's message again
//	U back   cut          a message of the engine's, undelivered
//	M peer                the text after the space, as it is
//	T wait                time passes
//	L                     lookups are answered
//	O                     overload begins or ends
//	X                     Clear
//
// Back counts the messages that fit, from the latest. In the text, | is CRLF
// and ~ a line feed. The text of N may start with a target of its own, ended by ^.
const (
	stepLetters = "NRDAC2UMTLOX"
	maxSteps    = 48

	methodLetters = "IABCOPUFRSNMXG"
	calleeLetters = "0123456789abcdefg"
	statusLetters = "0183oarutbscgfxd"
)

var (
	methods = [len(methodLetters)]string{
		"INVITE", "ACK", "BYE", "CANCEL", "OPTIONS", "PRACK", "UPDATE", "INFO", "REFER", "SUBSCRIBE", "NOTIFY", "MESSAGE", "NEW", "REGISTER",
	}
	statuses = [len(statusLetters)]int{100, 199, 180, 183, 200, 202, 302, 401, 408, 486, 422, 487, 491, 481, 503, 603}
	tags     = []string{";tag=a", ";tag=b", ";tag=c", ""}
	waits    = []time.Duration{
		time.Millisecond, 600 * time.Millisecond, 2 * time.Second, 6 * time.Second, 33 * time.Second, 100 * time.Second, 4 * time.Minute, time.Hour,
	}
	peers = []parser.Flow{
		flow(parser.UDP, "127.0.0.1:5070"), flow(parser.TCP, "127.0.0.1:5070"), flow(parser.TLS, "127.0.0.1:5071"),
		flow(parser.UDP, "192.0.2.7:5060"), flow(parser.UDP, "[2001:db8::9]:5060"), // a PBX, and a stranger
	}
	callees = [len(calleeLetters)]string{
		"sip:+4687190123@ims.example;user=phone", "tel:+4631500000", "sips:acme@ims.example",
		"sip:+46705550123@ims.example", "urn:service:sos", "tel:112", "sip:127.0.0.1:5060",
		"tel:+4611100000", "sip:+4613100000@ims.example", "sip:070-5550123@ims.example",
		"tel:5551234;phone-context=+4631", "sip:95110705550123@ims.example;user=phone", "tel:95220015550100",
		"tel:0900123456", "tel:1177", "tel:90200", "sip:+46705550123;rn=1;npdi@ims.example;user=phone;cause=302",
	}
)

type step struct {
	args   [3]byte
	extras []byte
	text   string
}

var lineEnds = strings.NewReplacer("|", "\r\n", "~", "\n")

func (w *world) play(script []byte) {
	lines := bytes.Split(script, []byte("\n"))
	for _, line := range lines[:min(len(lines), maxSteps)] {
		head, text, _ := bytes.Cut(line, []byte(" "))
		if len(head) == 0 {
			continue
		}
		s := step{args: [3]byte{'0', '0', '0'}, text: lineEnds.Replace(string(text))}
		s.extras = head[1+copy(s.args[:], head[1:]):]
		w.take(stepLetters[pick(stepLetters, head[0])], s)
		w.settle()
	}
}

func (w *world) take(letter byte, s step) {
	switch letter {
	case 'N':
		w.newRequest(s)
	case 'R':
		w.respond(s)
	case 'D':
		w.dialogRequest(s)
	case 'A':
		w.acknowledge(s)
	case 'C':
		if req, ok := back(w.received, s.args[0], packet.IsRequest); ok {
			w.follow("CANCEL", req, req.To.Text, s)
		}
	case '2':
		if p, ok := back(w.received, s.args[0], anyPacket); ok {
			w.receive(p.Bytes(), p.peer)
		}
	case 'U':
		if p, ok := back(w.sent, s.args[0], anyPacket); ok {
			text := p.Bytes()
			w.bounce(text[:len(text)/choose([]int{1, 2, 4}, s.args[1])], p.peer)
		}
	case 'M':
		w.receive([]byte(s.text), choose(peers, s.args[0]))
	case 'T':
		w.wait(choose(waits, s.args[0]))
	case 'L':
		w.answerLookups()
	case 'O':
		w.overloaded = !w.overloaded
	case 'X':
		w.engine.Clear(clearing)
	}
}

func anyPacket(packet) bool { return true }

// back returns a packet that fits, so many before the latest.
func back(packets []packet, digit byte, fits func(packet) bool) (packet, bool) {
	var fitting []packet
	for _, p := range slices.Backward(packets) {
		if fits(p) {
			fitting = append(fitting, p)
		}
	}
	if len(fitting) == 0 {
		return packet{}, false
	}
	return choose(fitting, digit), true
}

func (w *world) newRequest(s step) {
	w.serial++
	uri, rest, given := strings.Cut(s.text, "^")
	if given {
		s.text = rest
	} else {
		uri = callees[pick(calleeLetters, s.args[2])]
	}
	w.request(methods[pick(methodLetters, s.args[0])], uri, choose(peers, s.args[1]), s,
		fmt.Sprintf("From: <sip:+46701234567@ims.example>;tag=%d", w.serial), "To: <"+uri+">", fmt.Sprintf("Call-ID: call-%d", w.serial))
}

func (w *world) dialogRequest(s step) {
	p, ok := back(w.sent, s.args[1], func(p packet) bool { return p.Status != parser.StatusTrying })
	if !ok {
		return
	}
	local, remote := string(p.From.Text), string(p.To.Text)
	if p.IsRequest() {
		local, remote = tagged(&p.To, s.args[2]), local
	}
	w.request(methods[pick(methodLetters, s.args[0])], "sip:"+nodeAddr.String(), p.peer, s,
		"From: "+local, "To: "+remote, "Call-ID: "+string(p.CallID))
}

func tagged(to *parser.Address, digit byte) string {
	if to.Tag != nil {
		return string(to.Text)
	}
	return string(to.AppendUntagged(nil)) + choose(tags, digit)
}

func (w *world) request(method, uri string, from parser.Flow, s step, headers ...string) {
	w.serial++
	w.compose(method+" "+uri+" SIP/2.0", from, s, append(headers, w.via(from), fmt.Sprintf("CSeq: %d %s", w.serial, method)))
}

func (w *world) via(from parser.Flow) string {
	w.serial++
	return fmt.Sprintf("Via: SIP/2.0/%v %v;branch=z9hG4bK%d", from.Transport, from.Addr(), w.serial)
}

func (w *world) respond(s step) {
	req, ok := back(w.sent, s.args[0], func(p packet) bool { return p.IsRequest() && p.Method != parser.ACK })
	if !ok {
		return
	}
	w.compose(fmt.Sprintf("SIP/2.0 %d Scripted", statuses[pick(statusLetters, s.args[1])]), req.peer, s, []string{
		"Via: " + string(req.Via.Text), "From: " + string(req.From.Text), "To: " + tagged(&req.To, s.args[2]),
		"Call-ID: " + string(req.CallID), fmt.Sprintf("CSeq: %d %s", req.CSeq, req.MethodName),
	})
}

func (w *world) acknowledge(s step) {
	resp, ok := back(w.sent, s.args[0], func(p packet) bool { return p.Method == parser.INVITE && p.Status >= parser.StatusOK })
	if ok {
		w.follow("ACK", resp, resp.To.Text, s)
	}
}

// follow sends an ACK or CANCEL with the identifiers of a message.
func (w *world) follow(method string, p packet, to []byte, s step) {
	via := "Via: " + string(p.Via.Text)
	if p.Status.Success() {
		via = w.via(p.peer)
	}
	w.compose(method+" "+cmp.Or(string(p.URI.Text), "sip:"+nodeAddr.String())+" SIP/2.0", p.peer, s, []string{
		via, "From: " + string(p.From.Text), "To: " + string(to), "Call-ID: " + string(p.CallID), fmt.Sprintf("CSeq: %d %s", p.CSeq, method),
	})
}
