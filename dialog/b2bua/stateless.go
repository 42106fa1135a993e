package b2bua

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/txn"
)

// refusalMark begins the To tag of every stateless refusal. A later copy of the
// request may be taken, and its 2xx must have another tag. The mark also lets
// the refusal's ACK be dropped unparsed, which matters under overload.
type refusalMark struct {
	bits  txn.Token
	param []byte   // as it stands in a message
	until txn.Time // when the ACK of the latest refusal is overdue
}

// ownDigits is how many of a tag's hexadecimal digits follow the mark.
const ownDigits = 4

func newRefusalMark(mint *txn.Mint) refusalMark {
	bits := mint.Random() << (4 * ownDigits)
	param := bits.Append([]byte(";tag="))
	return refusalMark{bits: bits, param: param[:len(param)-ownDigits]}
}

func (e *Engine) refuseStatelessly(a *txn.Arrival, refusal *Refusal) {
	resp := e.refusalResponse(refusal, a.From)
	e.mark.until = e.now.Add(e.txns.Lifetime())
	resp.Tag = e.mark.bits | e.txns.Tag(a)>>(64-4*ownDigits)
	if e.hooks.Rebuffing != nil {
		e.rebuff = Rebuff{Request: a.Request, From: a.From, Refusal: refusal, At: e.wall, e: e}
		e.hooks.Rebuffing(&e.rebuff)
	}
	e.txns.Reply(a, resp)
}

// acknowledgesRefusal reports whether msg is the ACK of a stateless refusal,
// which asks for nothing (RFC 3261 §8.2.7).
func (e *Engine) acknowledgesRefusal(msg []byte) bool {
	return e.now < e.mark.until && bytes.HasPrefix(msg, []byte("ACK ")) && bytes.Contains(msg, e.mark.param)
}
