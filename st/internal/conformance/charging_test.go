package conformance

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	toCDF = "diameter: {host: st.ims.example, realm: ims.example}\ncharging:\n  peers: [\"tcp://127.0.0.1:3868\"]\n"

	assertedCaller = "P-Asserted-Identity: <tel:+46701234567>"
	coreVector     = `P-Charging-Vector: icid-value="a;b"; orig-ioi=home.example`
	barsAnonymous  = "barring: {incoming: [{id: anonymous, when: {anonymous: true}, action: bar}]}\n"
	divertsIfBusy  = "diversion: {rules: [{id: busy, when: [busy], target: \"+46705550000\"}]}\n"
)

var withVideo = wire.SDP(1) + "m=video 4002 RTP/AVP 96\r\n"

func chargingLab(t *testing.T, node, pbx string) *wire.Lab {
	return wire.NewLab(t, wire.BaseNode+toCDF+node, wire.Acme+pbx)
}

// expectRecords takes the new records, each of which must start as its summary does.
func expectRecords(l *wire.Lab, summaries ...string) []charging.Description {
	l.T.Helper()
	records := l.Records()
	var got []string
	for _, r := range records {
		summary := fmt.Sprint(r.Role[:4], " ", r.Type, " ", r.Number)
		if r.Cause != nil {
			summary += fmt.Sprint(" cause ", *r.Cause, " ", r.Reason, " by ", r.EndedBy)
		}
		got = append(got, summary)
	}
	if !slices.EqualFunc(got, summaries, strings.HasPrefix) {
		l.T.Fatalf("the records are %q, want %q", got, summaries)
	}
	return records
}

// recorded checks fields of a record, given as pairs of what it has and what it should have.
func recorded(t *testing.T, pairs ...any) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got, want := fmt.Sprint(pairs[i]), fmt.Sprint(pairs[i+1]); got != want {
			t.Errorf("field %d of the record is %q, want %q", i/2+1, got, want)
		}
	}
}

func TestChargingOfATerminatingCall(t *testing.T) {
	l := chargingLab(t, "", "")
	invited := l.Now().UTC()
	sent := l.Core.Invite(extension, assertedCaller, coreVector, "Privacy: id", `P-Charging-Function-Addresses: ecf=ocs; ccf-2=b; ccf="aaa://a"`)
	invite := l.PBX.Expect("INVITE").Has(coreVector, "P-Asserted-Identity:")
	l.PBX.Reply(invite, 100)
	l.Run(time.Second)
	callee := l.PBX.Called(invite, l.PBX.Reply(invite, 200, "P-Asserted-Identity: <tel:+4687190123>", "P-Charging-Vector: icid-value=x;term-ioi=far.example", withVideo))
	answer := l.Core.Expect("200")
	expectRecords(l)

	caller := l.Core.Calling(answer)
	caller.ACK(answer)
	l.PBX.Expect("ACK")
	r := expectRecords(l, "term start 0")[0]
	recorded(t, r.PBX, "acme", r.CallID, sent.Get("Call-ID"), r.OutgoingCallID, invite.Get("Call-ID"), r.Caller, "[tel:+46701234567]",
		r.Called, extension, r.Callee, "[tel:+4687190123]", r.ICID, "a;b", r.OriginatingIOI, "home.example", r.TerminatingIOI, "far.example",
		r.CDFs, "[aaa://a b]", r.Route, "main", r.Marks, "[caller_restricted]", r.CallerSDP, sent.Body, r.CalleeSDP, withVideo,
		r.Requested, invited, r.Answered, invited.Add(time.Second), r.Media, "[audio video]")

	l.Run(time.Minute)
	callee.HangUp(caller)
	stop := expectRecords(l, "term stop 1 cause 0 hung_up by callee")[0]
	recorded(t, stop.ID, r.ID, stop.ICID, r.ICID, stop.At.Sub(stop.Answered), time.Minute, stop.CallerSDP, "", stop.Status, 200)
}

func TestChargingOfAnOriginatingCall(t *testing.T) {
	const node = `numbering: {profiles: [{name: se, contexts: ["+46"], country_code: "46", national_prefix: "0", international_prefix: "00"}]}
carrier_select: {carriers: [{name: blue, id: "123"}]}
`
	l := chargingLab(t, node, "carrier: {preselect: {local: blue, remote: blue}}\npresentation: {oir: {mode: permanent}}\n")
	const dialled = "sip:0705550123@ims.example;user=phone"
	l.Core.Invite(dialled, fromAcme, assertedCaller)
	first := l.Transit.Expect("INVITE").Matches("P-Charging-Vector", `^icid-value=ab-[0-9a-f]+;orig-ioi=ims.example$`)
	caller, callee := l.Transit.Answer(first, l.Core, "P-Asserted-Identity: <tel:+46705550123>", "Privacy: id")
	caller.HangUp(callee)
	r := expectRecords(l, "orig start 0", "orig stop 1 cause 0 hung_up by caller")[0]
	recorded(t, r.Caller, "["+strings.Trim(mainNumber, "<>")+"]", r.Dialled, dialled, r.Called, first.URI, r.Carrier, "blue",
		r.Callee, "[tel:+46705550123]", "icid-value="+r.ICID+";orig-ioi="+r.OriginatingIOI, first.Get("P-Charging-Vector"),
		r.Marks, "[caller_restricted from_restricted callee_restricted oir]")

	l.Core.Invite(dialled, fromAcme)
	first = l.Transit.Expect("INVITE")
	l.Transit.Reject(first, 503)
	caller, callee = l.Transit.Answer(l.Transit.Expect("INVITE").Has("P-Charging-Vector: "+first.Get("P-Charging-Vector")), l.Core)
	caller.HangUp(callee)
	cranked := expectRecords(l, "orig start 0", "orig stop 1")[0]
	recorded(t, cranked.Carrier, "", cranked.ICID == r.ICID, false)
}

func TestAPBXHasNoSayInItsCharging(t *testing.T) {
	l := chargingLab(t, "", "sources: [\"127.0.0.1:5080\"]\n")
	sent := l.PBX.Invite(outside, coreVector, "P-Charging-Function-Addresses: ccf=other")
	l.Transit.Reject(l.Transit.Expect("INVITE").Matches("P-Charging-Vector", "^icid-value=ab-").Has("P-Charging-Function-Addresses:"), 486)
	l.PBX.Refused(sent, 486)
	r := expectRecords(l, "orig event 0")[0]
	recorded(t, r.ICID, r.ID, r.CDFs, "[]")
}

func TestChargingOfFailedAttempts(t *testing.T) {
	for status, want := range map[int]string{486: "cause 486 declined by callee", 302: "cause -302 declined", 503: "cause 500 refused by node"} {
		l := chargingLab(t, "", "")
		sent := l.Core.Invite(extension)
		l.PBX.Reject(l.PBX.Expect("INVITE"), status)
		l.Core.Refused(sent, map[int]int{486: 486, 302: 302, 503: 500}[status])
		recorded(t, expectRecords(l, "term event 0 "+want)[0].CallerSDP, sent.Body)
	}

	l := chargingLab(t, "", "presentation: {oip: none}\n"+barsAnonymous)
	l.Core.Refused(l.Core.Invite(extension), 433)
	r := expectRecords(l, "term event 0 cause 433 refused by node")[0]
	recorded(t, r.Refusal, "barred_anonymous", r.Marks, "[barred]")

	sent := l.Core.Invite(outside, fromAcme)
	invite := l.Transit.Expect("INVITE")
	l.Transit.Reply(invite, 100)
	l.Core.Cancel(sent)
	l.Core.Expect("200")
	l.Core.Refused(sent, 487)
	l.Transit.Reply(l.Transit.Expect("CANCEL"), 200)
	l.Transit.Reject(invite, 487)
	expectRecords(l, "orig event 0 cause 487 cancelled by caller")

	l.Core.Refused(l.Core.Invite(outside), 404)
	l.Core.Request("MESSAGE", outside, fromAcme)
	l.Transit.Reply(l.Transit.Expect("MESSAGE").Has("P-Charging-Vector:"), 200)
	l.Core.Expect("200")
	expectRecords(l)
}

func TestChargingOfCallsThatTheNodeEnds(t *testing.T) {
	l := chargingLab(t, "", "")
	l.Core.Invite(extension)
	l.PBX.Reply(l.PBX.Expect("INVITE"), 200, wire.SDP(1))
	l.Run(time.Minute)
	expectRecords(l, "term start 0", "term stop 1 cause 2 no_ack by node")
	l.Run(time.Minute)
	l.Core.Drain()
	l.PBX.Drain()

	establish(l)
	l.Lock()
	expectRecords(l, "term start 0", "term stop 1 cause 0 cleared by node")
	l.Core.Expect("BYE")
	l.PBX.Expect("BYE")
}

func TestInterimOnAChangeOfMedia(t *testing.T) {
	l := chargingLab(t, "", "")
	caller, callee := establish(l)
	expectRecords(l, "term start 0")
	reinvite := func(from, to *wire.Leg, inRequest, inResponse, inACK []string) {
		from.Do("INVITE", inRequest...)
		to.Reply(to.Expect("INVITE"), 200, inResponse...)
		from.ACK(from.Expect("200"), inACK...)
		to.Expect("ACK")
	}
	refreshed := []string{strings.Replace(wire.SDP(1), "o=- 1 1", "o=- 1 2", 1)}
	reinvite(caller, callee, refreshed, refreshed, nil)
	sent := caller.Do("INVITE", wire.SDP(2))
	callee.Reject(callee.Expect("INVITE"), 488)
	caller.Refused(sent, 488)
	expectRecords(l)

	reinvite(caller, callee, nil, []string{withVideo}, []string{withVideo + "a=recvonly\r\n"})
	r := expectRecords(l, "term interim 1")[0]
	recorded(t, r.Method, "INVITE", r.CalleeSDP, withVideo, r.CallerSDP, withVideo+"a=recvonly\r\n", r.Marks, "[callee_offered]")

	caller.Do("UPDATE", wire.SDP(1))
	callee.Reply(callee.Expect("UPDATE"), 200, wire.SDP(1))
	caller.Expect("200")
	caller.HangUp(callee)
	records := expectRecords(l, "term interim 2", "term stop 3")
	recorded(t, records[0].Method, "UPDATE", records[0].Marks, "[]", records[1].Media, "[audio video]")
}

func TestInterimAtTheIntervalOfTheCDF(t *testing.T) {
	l := chargingLab(t, "", "")
	l.InterimInterval = 5 * time.Minute
	caller, callee := establish(l)
	expectRecords(l, "term start 0")
	for number := 1; number <= 2; number++ {
		l.Run(l.InterimInterval - time.Second)
		expectRecords(l)
		l.Run(time.Second)
		recorded(t, expectRecords(l, fmt.Sprint("term interim ", number))[0].At, l.Now().UTC())
	}
	caller.HangUp(callee)
	l.Run(time.Hour)
	expectRecords(l, "term stop 3")
}

func TestADivertedCallIsChargedAsTwoLegs(t *testing.T) {
	l := chargingLab(t, "", divertsIfBusy)
	l.Core.Invite(extension, assertedCaller)
	toPBX := l.PBX.Expect("INVITE")
	l.PBX.Reject(toPBX, 486)
	diverted := l.Transit.Expect("INVITE").Has("P-Charging-Vector: " + toPBX.Get("P-Charging-Vector"))
	caller, callee := l.Transit.Answer(diverted, l.Core)
	caller.HangUp(callee)
	records := expectRecords(l, "term start 0", "orig start 0", "term stop 1", "orig stop 1")
	in, out := records[2], records[3]
	recorded(t, in.Called, extension, in.OtherParty, diverted.URI, in.Route, "", in.Diversions, 1, in.Marks, "[diverted]", in.ID == out.ID, false,
		out.Called, diverted.URI, out.OtherParty, extension, out.Caller, "[tel:+46701234567]", out.PBX, "acme", out.ICID, in.ICID, out.Marks, "[diverted]")
}

func TestAChainedLegIsChargedOnce(t *testing.T) {
	l := chargingLab(t, "diversion: {as_chaining: true}\n", "diversion: {rules: [{id: all, target: \"+46705550000\"}]}\n")
	const viaCore = "Route: <sip:127.0.0.1:5070;lr>"
	sent := l.Core.Invite(extension, viaCore)
	l.Core.Reject(l.Core.Expect("INVITE"), 486)
	l.Core.Refused(sent, 486)
	recorded(t, expectRecords(l, "term event 0")[0].Marks, "[diverted]")

	sent = l.Core.Invite(outside, "P-Served-User: <sip:acme@ims.example>;orig-cdiv")
	l.Transit.Reject(l.Transit.Expect("INVITE"), 486)
	l.Core.Refused(sent, 486)
	recorded(t, expectRecords(l, "orig event 0")[0].Marks, "[diverted]")
}

func TestAnotherRouteIsNoNewLeg(t *testing.T) {
	twoRoutes := strings.Replace(wire.Acme, "]}]", `]}, {id: spare, standby: true, via: ["sip:127.0.0.1:5090;lr"]}]`, 1)
	l := wire.NewLab(t, wire.BaseNode+"  reselect: true\n"+toCDF, twoRoutes+"presentation: {tir: {mode: permanent}}\n")
	l.Core.Invite(extension)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 500)
	caller, callee := l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core, "P-Asserted-Identity: <tel:+4687190123>")
	caller.HangUp(callee)
	r := expectRecords(l, "term start 0", "term stop 1")[0]
	recorded(t, r.Route, "spare", r.Marks, "[callee_restricted tir]")
}

func TestAnAnnouncementIsNotCharged(t *testing.T) {
	l := newMediaLab(t, toCDF)
	sent := l.dialBarred()
	l.Run(0)
	l.Core.Expect("183")
	l.Core.Cancel(sent)
	l.Core.Expect("200")
	l.Core.Refused(sent, 487)
	expectRecords(l.Lab, "orig event 0 cause 603 refused")

	l = newMediaLab(t, "  mode: established\n"+toCDF)
	l.dialBarred()
	l.Run(0)
	answer := l.Core.Expect("200")
	l.Core.Calling(answer).ACK(answer)
	l.Run(clipLength)
	l.Core.Reply(l.Core.Expect("BYE"), 200)
	expectRecords(l.Lab, "orig event 0 cause 603")
}

func TestAFullSpoolRefusesOnlyOrdinaryCalls(t *testing.T) {
	l := chargingLab(t, "  on_full: refuse\n", "")
	caller, callee := establish(l)
	l.SetSpoolFull(true)
	l.Core.Refused(l.Core.Invite(extension), 503).Matches("Warning", "cannot keep charging records").Has("Retry-After: 5")
	caller.HangUp(callee)
	l.Core.Invite("urn:service:sos")
	caller, callee = l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
	caller.HangUp(callee)
	recorded(t, expectRecords(l, "term start", "term stop", "orig start", "orig stop")[2].Marks, "[emergency]")

	l = chargingLab(t, "", "")
	l.SetSpoolFull(true)
	caller, callee = establish(l)
	caller.HangUp(callee)
}

func TestChargingIsOffUnlessConfigured(t *testing.T) {
	l := acmeLab(t)
	l.Core.Invite(extension)
	caller, callee := l.PBX.Answer(l.PBX.Expect("INVITE").Has("P-Charging-Vector:"), l.Core)
	caller.HangUp(callee)
	expectRecords(l)
}

func TestChargingSettingsAreChecked(t *testing.T) {
	const peers = `peers: ["tcp://127.0.0.1:3868"]`
	for node, want := range map[string]string{
		"charging: {" + peers + "}":                      "diameter.host: is required",
		"mcid: {" + peers + "}":                          "diameter.realm: is required",
		"diameter: {host: a, realm: b}":                  "diameter: is read only with",
		"charging: {on_full: refuse}":                    "charging.on_full: is read only with charging.peers",
		"charging: {files: {format: csv}}":               "charging.files.dir: is required",
		"charging: {files: {dir: a, format: xml}}":       "charging.files.format",
		"charging: {files: {dir: a}, omit: [SDP-Type]}":  "charging.omit: is read only with charging.peers",
		"mcid: {resends: 3}":                             "mcid.resends: is read only with mcid.peers",
		toCDF + "  omit: [sdp-media-componnet]":          "did you mean SDP-Media-Component?",
		toCDF + "  omit: [Session-Id]":                   "Session-Id cannot be omitted",
		toCDF + "  alu: {extension: 1}":                  "charging.alu: needs at least",
		toCDF + "mcid: {" + peers + ", files: {dir: a}}": "mcid.files: is read only without mcid.peers",
	} {
		if _, err := wire.LoadConfig(wire.BaseNode+node+"\n", wire.Acme); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", node, err, want)
		}
	}
}
