package conformance

import (
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// callerForms says of each identity whether it is +46706661234.
var callerForms = map[string]bool{
	"tel:+46706661234":                        true,
	"tel:+46(0)706661234":                     true,
	"tel:0706661234;phone-context=+46":        true,
	"tel:1234;phone-context=+4670666":         true,
	"sip:0706661234@ims.example;user=phone":   true,
	"sip:0706661234@192.0.2.1":                true,
	"sip:0046706661234@dk.example;user=phone": true,
	"sip:0706661234@dk.example;user=phone":    false,
	"tel:0706661234;phone-context=+44":        false,
	"sip:706661234@ims.example":               false,
}

func TestNoFormOfACallersNumberDodgesBarring(t *testing.T) {
	for name, c := range map[string]struct{ node, pbx string }{
		"black list": {node: "barring: {incoming: {black_list: ['+4670666']}}\n"},
		"rule":       {pbx: "barring: {incoming: [{id: r, when: {numbers: ['+4670666']}, action: bar}]}\n"},
	} {
		for identity, listed := range callerForms {
			t.Run(name+"/"+identity, func(t *testing.T) {
				l := wire.NewLab(t, wire.BaseNode+numberingPlans+c.node, wire.Acme+c.pbx)
				for _, header := range []string{"P-Asserted-Identity: <" + identity + ">", "Referred-By: <" + identity + ">", "From: <" + identity + ">;tag=1"} {
					if sent := l.Core.Invite(extension, header); listed {
						l.Core.Refused(sent, 603)
					} else {
						l.PBX.Expect("INVITE")
					}
				}
			})
		}
	}
}

func TestNoFormOfARestrictedNumberIsShown(t *testing.T) {
	for identity, listed := range callerForms {
		t.Run(identity, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode+numberingPlans+"identity: {restricted_numbers: ['+4670666']}\n", wire.Acme)
			asserted, from := "P-Asserted-Identity: <"+identity+">", "<"+identity+">"
			l.Core.Invite(extension, asserted, "From: "+from+";tag=1")
			shown := asserted
			if listed {
				shown, from = "P-Asserted-Identity:", `"Anonymous" <sip:anonymous@anonymous.invalid>`
			}
			invite := l.PBX.Expect("INVITE").Has(shown)
			expectFromAddress(t, invite, from)
			caller, callee := l.PBX.Answer(invite, l.Core)
			caller.HangUp(callee, asserted).Has(shown)
		})
	}
}
