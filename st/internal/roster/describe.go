package roster

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/trace"
)

var sideNames = [...]string{b2bua.Caller: "caller", b2bua.Callee: "callee"}

// partyReader reads From and To without allocating.
type partyReader struct {
	address parser.Address
	room    [number.MaxLen]byte
}

// name returns a party's number, or else its URI, good until the next call.
func (p *partyReader) name(party []byte) (text []byte, isNumber bool) {
	if p.address.Parse(party) != nil {
		return party, false
	}
	if digits, ok := number.Append(p.room[:0], &p.address.URI); ok {
		return digits, true
	}
	return p.address.URI.Text, false
}

// involves looks at both legs, since the services may have rewritten a number.
func (p *partyReader) involves(sip b2bua.Call, filter *trace.Filter) bool {
	for side := range sideNames {
		d := sip.Dialog(b2bua.Side(side))
		for _, party := range [...][]byte{d.Remote, d.Local} {
			if digits, isNumber := p.name(party); isNumber && filter.Finds(digits) {
				return true
			}
		}
	}
	return false
}

func (p *partyReader) text(party []byte) string {
	name, _ := p.name(party)
	return string(name)
}

func (p *partyReader) describe(e entry) admin.Call {
	d := e.sip.Dialog(b2bua.Caller)
	call := admin.Call{
		ID: e.id.String(), PBX: e.PBX, Case: e.Case, State: "ringing", Route: e.Route, BeganAt: e.Began.UTC(),
		From: p.text(d.Remote), To: p.text(d.Local), CallID: string(d.CallID),
	}
	if e.sip.Answered() {
		call.State = "answered"
	}
	return call
}

func legsOf(sip b2bua.Call) (legs []admin.CallLeg) {
	for side, name := range sideNames {
		if d := sip.Dialog(b2bua.Side(side)); len(d.CallID) > 0 {
			legs = append(legs, admin.CallLeg{
				Side: name, CallID: string(d.CallID), Local: string(d.Local), Remote: string(d.Remote),
				Target: string(d.Target), Routes: admin.RouteURIs(d.Routes),
			})
		}
	}
	return legs
}
