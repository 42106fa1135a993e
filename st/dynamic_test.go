package st

import (
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

var dynamicEdits = []string{"routes:", "mode: dynamic\nroutes:", `via: ["sip:$PBX;lr"]`, `identity: "sip:east@ims.example"`}

func TestRegistrationsSurviveAReloadButNotALock(t *testing.T) {
	const registered, preference = "trunkline_routes_registered", `*;+sip.instance="<urn:uuid:1>";require;explicit`
	r := startRig(t, probing("1m", dynamicEdits...)...)
	invite := func() {
		r.core.Request("INVITE", acmeNumber, "Route: <"+r.pbx.Route()+">", "P-Served-User: <"+acmeNumber+">;sescase=term;regstate=reg")
	}
	answer := func() {
		got := r.pbx.Expect("INVITE")
		equal(t, "Accept-Contact", got.Header("Accept-Contact"), preference)
		r.pbx.Answer(got, r.core).HangUp()
	}
	r.core.Request("REGISTER", "sip:ims.example", "To: <sip:east@ims.example>", "Expires: 600", "Content-Type: message/sip",
		"REGISTER sip:ims.example SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <sip:east@ims.example>;tag=1\r\n"+
			"To: <sip:east@ims.example>\r\nCall-ID: 1\r\nCSeq: 1 REGISTER\r\nContact: <sip:192.0.2.1>;+sip.instance=\"<urn:uuid:1>\"\r\n\r\n")
	r.core.Expect("200")
	r.reload(probing("1m", dynamicEdits...)...)
	r.askState("unlocked", "unlocked")
	equal(t, "registered routes", r.metric(registered), 1)
	invite()
	answer()

	r.askState("locked", "locked")
	r.askState("unlocked", "unlocked")
	equal(t, "registered routes after a lock", r.metric(registered), 0)
	invite()
	subscribe := r.pbx.Expect("SUBSCRIBE")
	notifyEastRegistered(r.pbx, r.core, subscribe)
	answer()
	equal(t, "recoveries", r.metric(`trunkline_registration_recoveries_total{result="recovered"}`), 1)
	equal(t, "probes", r.metric(`trunkline_probes_total{result="no_response"}`), 0)
}

// notifyEastRegistered accepts a SUBSCRIBE for the registrations, and reports one for the route east.
func notifyEastRegistered(asked, core *sim.LivePeer, subscribe *sim.LiveMessage) {
	asked.Reply(subscribe, parser.StatusOK)
	core.Request("NOTIFY", "sip:"+core.Node.String(), "To: "+subscribe.Header("From"), "Call-ID: "+subscribe.Header("Call-ID"),
		"Event: reg", "Subscription-State: terminated", "Content-Type: application/reginfo+xml",
		`<reginfo xmlns="urn:ietf:params:xml:ns:reginfo"><registration aor="sip:east@ims.example" state="active">
		<contact state="active" event="registered"><uri>sip:192.0.2.1</uri>
		<unknown-param name="+sip.instance">&lt;urn:uuid:1&gt;</unknown-param></contact></registration></reginfo>`)
	core.Expect("200")
}
