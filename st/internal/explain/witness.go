package explain

import (
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// witness writes the chain's decisions into an explanation.
type witness struct {
	e       *Explanation
	verbose bool
	profile *pbx.Profile // or nil
}

func (w *witness) Watches(_ b2bua.Call, _ *parser.Message, profile *pbx.Profile) bool {
	if w.profile = profile; profile != nil {
		w.e.PBX = profile.ID
	}
	return true
}

func (w *witness) Decided(_ b2bua.Call, d chain.Decision, req *parser.Message) {
	if !w.verbose && !d.HadSay() {
		return
	}
	step := w.e.add(d.Step, d.Outcome, string(d.Detail))
	if d.Before != nil {
		step.Changes = difference(string(d.Before), string(req.AppendTo(nil)))
	}
}

func (w *witness) Unwatch(b2bua.Call) {}

func (e *Explanation) add(step string, outcome chain.Outcome, detail string) *Step {
	e.Steps = append(e.Steps, Step{Step: step, Outcome: outcome.String(), Detail: detail, Changes: []string{}})
	return &e.Steps[len(e.Steps)-1]
}

// difference returns the lines that went, and then those that came.
func difference(before, after string) []string {
	return append(linesOnlyIn(before, after, "- "), linesOnlyIn(after, before, "+ ")...)
}

func linesOnlyIn(text, other, mark string) []string {
	lines, inOther := []string{}, map[string]int{}
	for line := range strings.Lines(other) {
		inOther[line]++
	}
	for line := range strings.Lines(text) {
		if inOther[line]--; inOther[line] < 0 {
			lines = append(lines, mark+strings.TrimRight(line, "\r\n"))
		}
	}
	return lines
}

// cachedProfiles is a [chain.Source] that makes do with what the node has. To fetch
// a profile would fill the cache and subscribe at the HSS, and to judge one
// that was found would count as a use of it.
type cachedProfiles struct {
	hss    chain.Source
	missed string // an identity that a real call would ask for
}

func (c *cachedProfiles) Lookup(identity *parser.URI, found *pbx.Profile, now time.Time) chain.Verdict {
	if found != nil {
		return chain.Known
	}
	verdict := c.hss.Lookup(identity, nil, now)
	if verdict != chain.MustFetch {
		return verdict
	}
	c.missed = string(identity.Text)
	return chain.Unknown
}

func (c *cachedProfiles) Fetch([]byte, park.Waiter) bool { return false }
func (c *cachedProfiles) Patience() time.Duration        { return 0 }
