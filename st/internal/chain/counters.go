package chain

import (
	"fmt"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
)

var (
	callsAttempted = bySession("trunkline_calls_total", "Initial INVITEs that reached the services.")
	callsAnswered  = bySession("trunkline_calls_answered_total", "Calls that the far end answered.")
	otherRequests  = bySession("trunkline_standalone_requests_total", "Other requests outside a dialog that reached the services.")
	emergencyCalls = tally.New("trunkline_emergency_calls_total", "Emergency calls.")
	routeGuards    = tally.New("trunkline_route_errors_total", "Failed attempts that put a route in error guard.")

	callsEnded = func() (counters [b2bua.Moved + 1]tally.Counter) {
		for why := range b2bua.Moved + 1 {
			if why != b2bua.Completed {
				counters[why] = tally.New(fmt.Sprintf("trunkline_calls_ended_total{reason=%q}", why), "Calls that have ended.")
			}
		}
		return counters
	}()
)

func bySession(name, help string) (counters [len(sessionNames)]tally.Counter) {
	for session, label := range sessionNames {
		counters[session] = tally.New(fmt.Sprintf("%s{case=%q}", name, label), help)
	}
	return counters
}

func (p *Policy) countAttempt(c *call, method parser.Method) {
	if method != parser.INVITE {
		p.sheet.Inc(otherRequests[c.session])
		return
	}
	p.sheet.Inc(callsAttempted[c.session])
	if c.emergency {
		p.sheet.Inc(emergencyCalls)
	}
}

// count counts an event of a leg once, however many attempts the leg takes.
func (p *Policy) count(c *call, counter tally.Counter) {
	if !c.retrying {
		p.sheet.Inc(counter)
	}
}
