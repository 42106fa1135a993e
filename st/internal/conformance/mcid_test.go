package conformance

import (
	"slices"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const hasMCID = "mcid: true\n"

func TestMCIDCapturesTheCallerBeforePrivacy(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+hasMCID)
	const first, second = "<sip:+46701110000@ims.example>;index=1", "<sip:+4687190123@ims.example;cause=302>;index=1.1"
	sent := l.Core.Invite(extension, assertedCaller, coreVector, "Privacy: id;user;history", "Referred-By: <sip:r@ims.example>", "History-Info: "+first+", "+second)
	l.PBX.Reject(l.PBX.Expect("INVITE").Has("P-Asserted-Identity:").Matches("From", "anonymous"), 486)
	l.Core.Refused(sent, 486)
	r := expectRecords(l, "term mcid 0")[0]
	recorded(t, r.PBX, "acme", r.Caller, "[tel:+46701234567]", r.From, "sip:+46701234567@ims.example;user=phone", r.Called, extension,
		r.At, l.Now().UTC(), r.ICID, "a;b", r.Diversions, 1, r.Marks, "[caller_restricted from_restricted mcid not_displayed]",
		r.Headers, []string{
			"From: " + sent.Get("From"), "To: " + sent.Get("To"), assertedCaller, "Privacy: id;user;history", "Referred-By: <sip:r@ims.example>",
			"Contact: " + sent.Get("Contact"), "History-Info: " + first, "History-Info: " + second,
		}, l.Counter("trunkline_mcid_captures_total"), 1)
}

func TestMCIDMarksACallerThatIsNotDisplayed(t *testing.T) {
	const listed = "identity: {restricted_numbers: [\"+4670\"]}\n"
	for _, c := range []struct {
		node, pbx string
		marked    bool
	}{
		{"", "", false},
		{listed, "", true},
		{listed, "presentation: {oip: override}\n", false},
		{"", "presentation: {oip: none}\n", true},
	} {
		l := wire.NewLab(t, wire.BaseNode+c.node, wire.Acme+hasMCID+c.pbx)
		caller, callee := establish(l, assertedCaller)
		caller.HangUp(callee)
		r := expectRecords(l, "term mcid")[0]
		recorded(t, slices.Contains(r.Marks, "not_displayed"), c.marked, r.Caller, "[tel:+46701234567]")
	}
}

func TestMCIDCapturesBarredAndDivertedCallsOnce(t *testing.T) {
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+hasMCID+divertsIfBusy+barsAnonymous)
	l.Core.Refused(l.Core.Invite(extension, assertedCaller, "Privacy: id"), 433)
	expectRecords(l, "term mcid")

	sent := l.Core.Invite(extension)
	l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
	l.Transit.Reject(l.Transit.Expect("INVITE"), 603)
	l.Core.Refused(sent, 603)
	recorded(t, expectRecords(l, "term mcid")[0].Called, extension)
}

func TestMCIDCapturesNothingElse(t *testing.T) {
	for node, pbx := range map[string]string{"": "", "mcid: {enabled: false}\n": hasMCID} {
		l := wire.NewLab(t, wire.BaseNode+node, wire.Acme+pbx)
		caller, callee := establish(l)
		caller.HangUp(callee)
		expectRecords(l)
	}
	l := wire.NewLab(t, wire.BaseNode, wire.Acme+hasMCID)
	sent := l.Core.Invite(outside, fromAcme)
	l.Transit.Reject(l.Transit.Expect("INVITE"), 486)
	l.Core.Refused(sent, 486)
	expectRecords(l)
}
