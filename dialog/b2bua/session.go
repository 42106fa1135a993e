package b2bua

import (
	"strconv"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// Session timers (RFC 4028). The parties refresh the session end to end, and
// the engine takes the part that §8 gives a proxy: it sets a floor, makes sure
// that somebody refreshes, and ends the call when nobody does.

// auditInterval is how often an exempt call that has outlived its timers is checked.
const auditInterval = 5 * time.Minute

// timerRequest is what an INVITE or UPDATE asked for.
type timerRequest struct {
	interval  uint32 // in seconds
	supported bool
}

func supportsTimer(req *parser.Message) bool {
	return req.Lists(parser.HeaderSupported, "timer") || req.Lists(parser.HeaderRequire, "timer")
}

func (e *Engine) checkSessionInterval(req *parser.Message) *Refusal {
	interval, asked := req.Number(parser.HeaderSessionExpires)
	if asked && interval < seconds(e.cfg.MinSessionExpires) && supportsTimer(req) {
		return intervalTooSmall
	}
	return nil
}

// requestSessionTimer follows RFC 4028 §8.1.
func (e *Engine) requestSessionTimer(r *relay, req *parser.Message) {
	interval, asked := req.Number(parser.HeaderSessionExpires)
	if !asked && e.cfg.SessionExpires == 0 {
		return
	}
	r.timer = timerRequest{interval, supportsTimer(req)}
	floor, _ := req.Number(parser.HeaderMinSE)
	floor = max(floor, seconds(e.cfg.MinSessionExpires))
	switch {
	case !asked && r.timer.supported: // only such a caller could act on a 422
		r.timer.interval = max(floor, seconds(e.cfg.SessionExpires))
		e.setSeconds(req, parser.HeaderSessionExpires, r.timer.interval, nil)
	case asked && interval < seconds(e.cfg.MinSessionExpires):
		_, params := parser.CutParams(req.Get(parser.HeaderSessionExpires))
		r.timer.interval = floor
		e.setSeconds(req, parser.HeaderSessionExpires, floor, params)
		e.setSeconds(req, parser.HeaderMinSE, floor, nil)
	}
}

func (e *Engine) setSeconds(m *parser.Message, kind parser.HeaderKind, value uint32, params []byte) {
	e.params = append(strconv.AppendUint(e.params[:0], uint64(value), 10), params...)
	m.Set(kind, e.params)
}

// restartSessionTimer follows RFC 4028 §8.2 for a 2xx.
func (e *Engine) restartSessionTimer(c *call, r *relay, resp *parser.Message) {
	interval, agreed := resp.Number(parser.HeaderSessionExpires)
	if !agreed && r.timer.supported && r.timer.interval > 0 {
		interval, agreed = r.timer.interval, true
		e.setSeconds(resp, parser.HeaderSessionExpires, interval, []byte(";refresher=uac"))
		if !resp.Lists(parser.HeaderRequire, "timer") {
			resp.Add(parser.HeaderRequire, []byte("timer"))
		}
	}
	if c.sessionEnds = txn.Never; agreed {
		c.sessionEnds = e.now.Add(max(time.Duration(interval)*time.Second, e.cfg.MinSessionExpires))
	}
	e.arm(c)
}

func (e *Engine) onSessionTimer(c *call) {
	switch {
	case c.limits.Exempt:
		e.audit(c)
	case c.lengthEnds <= c.sessionEnds:
		e.terminate(c, TooLong, nil)
	default:
		e.terminate(c, SessionExpired, nil)
	}
}

// audit asks both parties whether they are still in the call. If one is not, finishRelay ends it.
func (e *Engine) audit(c *call) {
	e.askParties(c, false)
	c.sessionEnds, c.lengthEnds = txn.Never, e.now.Add(max(auditInterval, 2*e.txns.Lifetime()))
	e.arm(c)
}

func (e *Engine) askParties(c *call, mayBeSilent bool) {
	b := e.bridges.Get(c.bridges)
	for _, to := range [...]Side{Caller, Callee} {
		r := e.newRelay(c, parser.OPTIONS, to.other())
		r.bridge, r.mayBeSilent = b.self, mayBeSilent
		e.send(c, r, e.newRequest(b.dialogs[to], parser.OPTIONS, e.nextSeq(c, b, to), nil))
	}
}
