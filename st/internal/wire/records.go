package wire

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/config"
)

// labRun is the run in the ids of a lab's legs.
const labRun charging.Run = 0xab

// books stand in for the recorder and the CDF.
type books struct {
	ledger  *charging.Ledger
	records []charging.Description
	started []charging.LegID // legs whose Start the CDF has yet to answer
}

func (b *books) keep(r *charging.Record) {
	if b.records = append(b.records, r.Describe()); r.Kind == charging.Start {
		b.started = append(b.started, r.Leg)
	}
}

// connect gives a shard's policy its tap, and returns the policy for its engine.
func (b *books) connect(policy *chain.Policy, wrapped b2bua.Policy, cfg *config.Node) b2bua.Policy {
	const ringBits = 19
	policy.UseTap(b.ledger.NewTap(ringBits))
	if !cfg.Charging.On() {
		return wrapped
	}
	return draining{wrapped, b.ledger}
}

// draining empties the rings whenever a call ends, so that a long run does not fill them.
type draining struct {
	b2bua.Policy
	ledger *charging.Ledger
}

func (d draining) Ended(call b2bua.Call, why b2bua.Ending) {
	d.Policy.Ended(call, why)
	d.ledger.Drain()
}

// Records returns the charging records and MCID captures since it was last
// called. The Starts among them are answered now, with [Lab.InterimInterval].
func (l *Lab) Records() []charging.Description {
	b := &l.books
	b.ledger.Drain()
	for _, leg := range b.started {
		b.ledger.SetInterval(leg, l.InterimInterval, l.Now())
	}
	b.ledger.Advance(l.Now())
	records := b.records
	b.records, b.started = nil, nil
	return records
}

// OpenLegs returns the number of legs whose charging has begun and not ended.
func (l *Lab) OpenLegs() int {
	l.books.ledger.Drain()
	return l.books.ledger.Open()
}

// SetSpoolFull has the node act as if it could keep no more records, or could again.
func (l *Lab) SetSpoolFull(full bool) { l.books.ledger.SetFull(full) }
