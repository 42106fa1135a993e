package explain_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/tally"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

type counter struct{ watched, decided int }

func (c *counter) Watches(b2bua.Call, *parser.Message, *pbx.Profile) bool { c.watched++; return true }
func (c *counter) Decided(b2bua.Call, chain.Decision, *parser.Message)    { c.decided++ }
func (c *counter) Unwatch(b2bua.Call)                                     { c.watched-- }

func TestChainReportsFailuresAndSetupTimes(t *testing.T) {
	cfg, err := wire.LoadConfig(nodeFile, pbxFile)
	if err != nil {
		t.Fatal(err)
	}
	for _, watch := range []bool{false, true} {
		var witness counter
		var failures []string
		var policies []*chain.Policy
		l := wire.NewLabWith(t, cfg, func(p *chain.Policy) b2bua.Policy {
			if policies = append(policies, p); watch {
				p.SetWitness(&witness)
			}
			p.OnFailure(func(f chain.Failure) {
				failures = append(failures, fmt.Sprintf("%s/%s/%v/%s/%s/%v", f.PBX, f.Case, f.Ending, f.Step, f.Rule, f.Call.Now().Sub(f.Began)))
			})
			return p
		})
		l.Core.Refused(l.Core.Invite("tel:"+acme, "P-Asserted-Identity: <tel:+441234567890>"), 603)
		l.Core.Refused(l.Core.Invite("tel:+4699999999"), 404)
		sent := l.Core.Invite("tel:" + acme)
		got := l.PBX.Expect("INVITE")
		l.Run(300 * time.Millisecond)
		for _, status := range []int{180, 183} {
			l.PBX.Reply(got, status)
			l.Core.Expect(fmt.Sprint(status))
		}
		l.PBX.Reject(got, 404)
		l.Core.Refused(sent, 404)

		want := []string{"acme/terminating/refused/incoming barring/no-uk/0s", "/terminating/refused/PBX check//0s", "acme/terminating/declined///300ms"}
		if !slices.Equal(failures, want) {
			t.Errorf("got %q, want %q", failures, want)
		}
		total := tally.NewSheet()
		for _, p := range policies {
			total.Add(p.Sheet())
		}
		if n, sum := chain.SetupTime.Count(total), chain.SetupTime.Seconds(total); n != 1 || sum != 0.3 {
			t.Errorf("%d set-ups took %v s, want one of 0.3 s", n, sum)
		}
		if witness.watched != 0 || watch != (witness.decided > 0) {
			t.Errorf("the witness is left with %+v", witness)
		}
	}
}
