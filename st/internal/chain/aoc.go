package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/service/aoc"
)

var (
	tariffFromPBX    = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "tariff_from_pbx", Text: "Tariff information is not taken from a PBX"}
	unreadableTariff = &b2bua.Refusal{Status: parser.StatusBadRequest, Cause: "malformed", Text: "Tariff information cannot be read"}
)

type adviceScratch struct {
	// meters are apart from the rest of a call's state, so that only a node that advises pays for them.
	meters    b2bua.State[aoc.Meter]
	extractor aoc.Extractor
	body      []byte
}

func (p *Policy) meter() *aoc.Meter { return p.advice.meters.Of(p.current) }

// prepareAdvice finds the tariff of the number, as it has been normalized (TS 24.525 §6.1.12).
func (p *Policy) prepareAdvice(c *call, req *parser.Message) *b2bua.Refusal {
	p.dropTariffs(c, req)
	if c.advised = c.pbx.AdviceOfCharge != 0 && req.Method == parser.INVITE; c.advised {
		var room [number.MaxLen]byte
		called, _ := number.Append(room[:0], &req.URI)
		p.meter().Reset(&c.config.AdviceOfCharge, c.pbx.AdviceOfCharge, called)
	}
	return nil
}

// dropTariffs keeps a PBX from setting a price, here or for its caller. It reports whether the PBX tried to.
func (p *Policy) dropTariffs(c *call, m *parser.Message) bool {
	if len(m.Body) == 0 || !c.config.AdviceOfCharge.Enabled || len(p.advice.extractor.Extract(m)) == 0 {
		return false
	}
	p.sheet.Inc(aoc.Forged)
	return true
}

// followTariffs sees to tariff information, and starts the meter at the answer.
func (p *Policy) followTariffs(c *call, crossing b2bua.Crossing) *b2bua.Refusal {
	switch m := crossing.Message; {
	case c.emergency:
	case c.fromPBX(crossing.From):
		if p.dropTariffs(c, m) && isBareInfo(m) {
			return tariffFromPBX
		}
	case c.advised:
		refusal := p.takeTariffs(c, m)
		if crossing.Setup && m.Status.Success() {
			p.meter().Start(&c.config.AdviceOfCharge, p.current.Now())
			p.current.WantFarewell(b2bua.Caller)
		}
		p.awaitAdvice()
		return refusal
	}
	return nil
}

func isBareInfo(m *parser.Message) bool {
	return m.IsRequest() && m.Method == parser.INFO && len(m.Body) == 0
}

func (p *Policy) takeTariffs(c *call, m *parser.Message) *b2bua.Refusal {
	bodies, readable := p.advice.extractor.Extract(m), true
	for _, body := range bodies {
		readable = p.meter().Take(&c.config.AdviceOfCharge, body, !m.IsRequest(), p.current.Now(), p.sheet) && readable
	}
	switch {
	case len(bodies) == 0 || !isBareInfo(m):
	case !readable:
		return unreadableTariff
	default:
		p.current.Absorb()
	}
	return nil
}

func (p *Policy) awaitAdvice() {
	if wait, ok := p.meter().Due(p.current.Now()); ok {
		p.current.Remind(wait)
	}
}

// Reminded implements [b2bua.Policy]. Only advice of charge asks for it.
func (p *Policy) Reminded(sip b2bua.Call) {
	c := p.enter(sip)
	if !c.advised { // a damaged checkpoint must not reach the meter of an earlier call
		return
	}
	p.advice.body = p.meter().AppendDue(p.advice.body[:0], &c.config.AdviceOfCharge, sip.Now(), p.sheet)
	if len(p.advice.body) > 0 {
		sip.Inform(b2bua.Caller, p.adviceBody())
	}
	p.awaitAdvice()
}

// Farewell implements [b2bua.Policy]. Only advice of charge asks for it.
func (p *Policy) Farewell(sip b2bua.Call, _ b2bua.Side) b2bua.Body {
	c := p.enter(sip)
	if !c.advised {
		return b2bua.Body{}
	}
	p.advice.body = p.meter().AppendTotal(p.advice.body[:0], &c.config.AdviceOfCharge, sip.Now(), p.sheet)
	return p.adviceBody()
}

func (p *Policy) adviceBody() b2bua.Body {
	return b2bua.Body{Type: aoc.MediaType, Disposition: aoc.Disposition, Content: p.advice.body}
}

// stopMeter fixes the total, since the BYE that tells it may have to wait.
func (p *Policy) stopMeter(c *call) {
	if c.advised {
		p.meter().Stop(p.current.Now())
	}
}
