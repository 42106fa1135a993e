package b2bua

import (
	"bytes"
	"strconv"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// reliableResponses maps the reliable provisional responses (RFC 3262) of one
// INVITE in one dialog to those of its twin. It outlasts the INVITE, as a PRACK
// may follow the final response.
type reliableResponses struct {
	invite        slab.Handle
	inSeq, outSeq uint32 // the INVITE's CSeq on its sender's leg, and on the other
	theirs, ours  uint32 // the first RSeq on the leg that answers, and on the other
	sent, acked   uint32 // how many responses have crossed, and have had their PRACK
	sender        Side   // of the INVITE
	described     bool   // one of them had the offer that the INVITE lacked
}

// mapRSeq returns the RSeq for a provisional response on the other leg, or 0
// if it is not reliable, and whether to pass the response on at all.
func (e *Engine) mapRSeq(r *relay, b *bridge, resp *parser.Message) (rseq uint32, pass bool) {
	theirs, numbered := resp.Number(parser.HeaderRSeq)
	if !numbered || !resp.Lists(parser.HeaderRequire, "100rel") {
		r.repeating = 0
		return 0, true
	}
	m := &b.reliable
	if m.invite != r.self {
		*m = reliableResponses{invite: r.self, inSeq: r.inSeq, outSeq: r.outSeq, theirs: theirs, ours: e.firstRSeq(), sender: r.from}
	}
	switch nth := theirs - m.theirs; {
	case nth == m.sent:
		m.sent++
		m.described = m.described || r.lateOffer && sessionDescription(resp) != nil
	case nth != m.sent-1 || m.acked == m.sent || r.repeating == b.self:
		// Out of order (RFC 3262 §4), or a repeat that needs no help. The server
		// transaction repeats only its latest response, so those of other forks do cross.
		return 0, false
	}
	r.repeating = b.self
	return m.ours + m.sent - 1, true
}

// firstRSeq follows RFC 3262 §3.
func (e *Engine) firstRSeq() uint32 { return uint32(e.txns.Mint().Random()%(1<<30)) + 1 }

// parseRAck returns which of the responses a PRACK is for, counting from 0.
func (m *reliableResponses) parseRAck(prack *parser.Message) (nth uint32, ok bool) {
	rseq, rest := cutWord(prack.Get(parser.HeaderRAck))
	cseq, method := cutWord(rest)
	ours, rseqOK := parser.ParseUint(rseq)
	seq, cseqOK := parser.ParseUint(cseq)
	nth = ours - m.ours
	return nth, rseqOK && cseqOK && seq == m.inSeq && string(method) == parser.INVITE.String() && nth < m.sent
}

func cutWord(text []byte) (word, rest []byte) {
	const space = " \t\r\n"
	if end := bytes.IndexAny(text, space); end >= 0 {
		return text[:end], bytes.TrimLeft(text[end:], space)
	}
	return text, nil
}

func (e *Engine) checkPRACK(b *bridge, from Side, prack *parser.Message) *Refusal {
	if _, ok := b.reliable.parseRAck(prack); !ok || from != b.reliable.sender {
		return noTransaction // RFC 3262 §3
	}
	return nil
}

// mapRAck appends the RAck header for the other leg, and stops repeating the response.
func (e *Engine) mapRAck(h []byte, b *bridge, prack *parser.Message) []byte {
	m := &b.reliable
	nth, _ := m.parseRAck(prack)
	m.acked = max(m.acked, nth+1)
	if invite := e.relays.Get(m.invite); invite != nil && !invite.answered && invite.repeating == b.self && m.acked == m.sent {
		invite.repeating = 0
		e.txns.Confirm(invite.server)
	}
	h = strconv.AppendUint(append(h, "RAck: "...), uint64(m.theirs+nth), 10)
	return append(strconv.AppendUint(append(h, ' '), uint64(m.outSeq), 10), " INVITE\r\n"...)
}
