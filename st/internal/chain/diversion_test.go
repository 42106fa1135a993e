package chain_test

import (
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

func TestDiversionFreesWhatItKeeps(t *testing.T) {
	cfg, err := wire.LoadConfig(wire.BaseNode, wire.Acme+"diversion: {deflection: true}")
	if err != nil {
		t.Fatal(err)
	}
	var shards []*chain.Policy
	l := wire.NewLabWith(t, cfg, func(p *chain.Policy) b2bua.Policy {
		shards = append(shards, p)
		return p
	})
	held := func() (total int) {
		for _, p := range shards {
			total += p.DiversionBytes()
		}
		return total
	}
	for name, end := range map[string]func(sent, invite *wire.Message){
		"hung up": func(_, invite *wire.Message) {
			caller, callee := l.Transit.Answer(invite, l.Core)
			caller.HangUp(callee)
		},
		"declined":  func(_, invite *wire.Message) { l.Transit.Reject(invite, 486) },
		"cancelled": func(sent, _ *wire.Message) { l.Core.Cancel(sent) },
		"timed out": func(_, _ *wire.Message) {},
	} {
		sent := l.Core.Invite("tel:+4687190123")
		l.PBX.Reject(l.PBX.Expect("INVITE"), 302, "Contact: <tel:+46705551111>")
		during := held()
		end(sent, l.Transit.Expect("INVITE"))
		if l.Run(2 * time.Minute); during == 0 || held() != 0 {
			t.Errorf("%s: %d bytes were held in the call, and %d after it", name, during, held())
		}
		l.Core.Drain()
		l.Transit.Drain()
	}
}
