package conformance

import (
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// The services would take a late response from the PBX for the diverted leg's, and leave out TIR.
func TestARefusedDiversionLetsNoLateResponseCross(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode+`barring: {diversion: {black_list: ["+46939"]}}`+"\n", wire.Acme+`presentation: {tir: {mode: permanent}}
diversion: {rules: [{when: [busy], target: "tel:+46939123"}]}
`)
	sent := l.Core.Invite(extension)
	invite := l.PBX.Expect("INVITE")
	l.PBX.Reply(invite, 180)
	info := l.Core.Calling(l.Core.Expect("180")).Do("INFO")
	open := l.PBX.Expect("INFO")
	l.PBX.Reject(invite, 486)
	l.Core.Refused(info, 481)
	l.Core.Refused(sent, 486)
	l.PBX.Reply(open, 200, "P-Asserted-Identity: <tel:+4687190123>")
	l.Run(time.Second)
	l.Core.ExpectNothing()
}
