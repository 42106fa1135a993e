package conformance

import (
	"cmp"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const barringHistory = "History-Info: <sip:a@ims.example>;index=1, <sip:+4687190123@ims.example;cause=486>;index=1.1;mp=1"

// RFC 4745 §7.1
func TestBarringRulesOnIdentities(t *testing.T) {
	for when, parties := range map[string]map[string]bool{
		`identities: ["sip:+3611234567@example.com;user=phone", "sip:Bob@Example.com", ann@example.com, "+44 20 7946"]`: {
			"tel:+3611234567": true, "sip:+36-1-1234567@ims.example": true, "tel:+36112345678": false, "tel:+44207946": true,
			"sips:Bob@EXAMPLE.com;transport=tcp": true, "sip:bob@example.com": false, "sip:Bob@example.com.org": false, "sip:%61nn@example.com.": true,
		},
		`numbers: ["+44 24", "+4631600100..+4631600199"]`: {
			"tel:+442476000000": true, "tel:+442576000000": false, "sip:x+4424@example.com": false,
			"tel:+4631600099": false, "tel:+4631600100": true, "tel:+4631600199": true, "tel:+4631600200": false, "tel:+46316001505": true,
		},
		`domains: [Example.com, "*.example.org"]`: {
			"sip:a@example.COM": true, "sip:a@b.example.com": false, "sip:a@b.example.org": true, "sip:+4670123@example.com": true, "tel:+4670123": false,
		},
		`numbers: "+44", domains: "*.example", except: ["+4420", "tel:+441234", "sip:boss@a.example", ok.example]`: {
			"tel:+441235": true, "tel:+441234": false, "tel:+4420123": false, "tel:+45123": false,
			"sip:x@a.example": true, "sip:boss@a.example": false, "sip:x@ok.example": false,
		},
		`except: "sip:+3611234567@example.com;user=phone"`: {"tel:+3611234567": false, "tel:+3611234568": true, "sip:a@example.com": true},
	} {
		rules := "[{id: r, when: {" + when + "}, action: bar}]"
		for uri, matches := range parties {
			t.Run(when+"/"+uri, func(t *testing.T) {
				var in, out barringOutcome
				if matches {
					in, out = callerBarred(byRule), targetBarred(byRule)
				}
				l := barringLab(t, "", "incoming: "+rules+", outgoing: "+rules)
				barringCallIn(l, in, barringCaller(uri))
				barringCallOut(l, out, uri)
			})
		}
	}
}

// TS 24.525 §6.1.6.5
func TestIncomingBarringRules(t *testing.T) {
	const (
		noUK   = `{id: uk, when: {numbers: "+44"}, action: bar}`
		office = `{id: office, when: {identities: "tel:+442079460000"}, action: allow}`
		all    = "{id: all, action: bar}"
		london = "<tel:+442079460000>"
		leeds  = "<tel:+441134960000>"
		pai    = "P-Asserted-Identity: "
		video  = "m=video 4002 RTP/AVP 96\r\n"
	)
	barWhen := func(when string) string { return "{id: r, when: {" + when + "}, action: bar}" }
	barred := callerBarred(byRule)
	for name, c := range map[string]struct {
		rules  string
		extras []string
		want   barringOutcome
	}{
		"allow after bar":           {noUK + "," + office, []string{pai + london}, notBarred},
		"allow before bar":          {office + "," + noUK, []string{pai + london}, notBarred},
		"only bar matches":          {office + "," + noUK, []string{pai + leeds}, barred},
		"deactivated bar":           {"{id: r, deactivated: true, action: bar}", nil, notBarred},
		"deactivated allow":         {"{id: r, deactivated: true, action: allow}," + all, nil, barred},
		"one condition of two":      {barWhen(`numbers: "+44", media: video`), []string{pai + leeds}, notBarred},
		"both conditions":           {barWhen(`numbers: "+44", media: video`), []string{pai + leeds, wire.SDP(1) + video}, barred},
		"declined stream":           {barWhen("media: [text, video]"), []string{wire.SDP(1) + "m=video 0 RTP/AVP 96\r\n"}, notBarred},
		"stream in a multipart":     {barWhen("media: Video"), []string{"Content-Type: multipart/mixed;boundary=b", "--b\r\nContent-Type: application/sdp\r\n\r\n" + wire.SDP(1) + video + "\r\n--b--\r\n"}, barred},
		"diverted":                  {barWhen("diverted: true"), []string{barringHistory}, barred},
		"diverted, by Diversion":    {barWhen("diverted: true"), []string{"Diversion: <tel:+4670123>;reason=unconditional"}, barred},
		"history of mere routing":   {barWhen("diverted: true"), []string{"History-Info: <sip:a@ims.example>;index=1, <sip:b@ims.example;cause=380>;index=1.1"}, notBarred},
		"not diverted":              {barWhen("diverted: false"), nil, barred},
		"not diverted, but is":      {barWhen("diverted: false"), []string{barringHistory}, notBarred},
		"not anonymous":             {all + ", {id: r, when: {anonymous: no}, action: allow}", nil, notBarred},
		"not anonymous, but is":     {all + ", {id: r, when: {anonymous: no}, action: allow}", []string{"Privacy: id"}, barred},
		"anonymous among barring":   {all + "," + barWhen("anonymous: true"), []string{"Privacy: id"}, anonymousBarred(byRule)},
		"allow beats anonymous":     {barWhen("anonymous: true") + ", {id: d, when: {diverted: true}, action: allow}", []string{"Privacy: id", barringHistory}, notBarred},
		"second identity":           {noUK, []string{pai + "<sip:a@example.com>", pai + leeds}, barred},
		"exception for either":      {barWhen(`domains: example.com, except: "+4420"`), []string{pai + "<sip:a@example.com>, " + london}, notBarred},
		"restricted is not barred":  {noUK, []string{pai + leeds, "Privacy: id"}, notBarred},
		"restricted is not allowed": {all + "," + office, []string{pai + london, "Privacy: id"}, barred},
		"restricted From":           {noUK, []string{"From: " + leeds + ";tag=1", "Privacy: user"}, notBarred},
		"From beside an identity":   {noUK, []string{pai + "<tel:+4670123>", "From: " + leeds + ";tag=1"}, notBarred},
		"From alone can bar":        {noUK + "," + office, []string{"From: " + leeds + ";tag=1"}, barred},
		"From alone, excused":       {noUK + "," + office, []string{"From: " + london + ";tag=1"}, notBarred},
		"From alone cannot allow":   {all + "," + office, []string{"From: " + london + ";tag=1"}, barred},
		"too many identities":       {noUK, []string{pai + strings.Repeat("<tel:+4670123>, ", 8) + leeds}, barringOutcome{400, "malformed", "identities in one header"}},
	} {
		t.Run(name, func(t *testing.T) { barringCallIn(barringLab(t, "", "incoming: ["+c.rules+"]"), c.want, c.extras...) })
	}
}

func TestOverrideLetsBarringRulesSeeARestrictedCaller(t *testing.T) {
	l := barringLab(t, "", `incoming: [{id: uk, when: {numbers: "+44"}, action: bar}]`, "presentation: {oip: override}")
	barringCallIn(l, callerBarred(byRule), barringCaller("tel:+441134960000"), "Privacy: id")
}

func TestOutgoingBarringRules(t *testing.T) {
	const all = "{id: all, action: bar}, "
	barred := targetBarred(byRule)
	for name, c := range map[string]struct {
		rules, uri, extra string
		want              barringOutcome
	}{
		"dialled carrier":          {"{id: r, when: {carrier: beta}, action: bar}", "tel:95220705550123", "", barred},
		"carrier in capitals":      {"{id: r, when: {carrier: BETA}, action: bar}", "tel:95220705550123", "", barred},
		"another carrier":          {"{id: r, when: {carrier: beta}, action: bar}", "tel:95110705550123", "", notBarred},
		"pre-selected carrier":     {"{id: r, when: {carrier: beta}, action: bar}", outside, "", notBarred},
		"allowed carrier":          {all + "{id: r, when: {carrier: [alpha, beta]}, action: allow}", "tel:95220705550123", "", notBarred},
		"domain as it was called":  {"{id: r, when: {domains: ims.example}, action: bar}", "sip:95220705550123@ims.example", "", barred},
		"carrier's domain":         {"{id: r, when: {domains: beta.example}, action: bar}", "sip:95220705550123@ims.example", "", notBarred},
		"domain allows a name":     {all + "{id: r, when: {domains: ok.example}, action: allow}", "sip:a@ok.example", "", notBarred},
		"domain allows no number":  {all + "{id: r, when: {domains: ok.example}, action: allow}", "sip:+882123@ok.example", "", barred},
		"domain excepts no number": {"{id: r, when: {except: ok.example}, action: bar}", "sip:+882123@ok.example", "", barred},
		"service number":           {`{id: r, when: {numbers: "1177"}, action: bar}`, "tel:1177", "", barred},
		"media":                    {"{id: r, when: {media: audio}, action: bar}", outside, "", barred},
		"not diverted":             {"{id: r, when: {diverted: true}, action: bar}", outside, "", notBarred},
		"diverted by the PBX":      {"{id: r, when: {diverted: true}, action: bar}", outside, barringHistory, barred},
		"diverted leg":             {"{id: r, when: {diverted: true}, action: bar}", outside, barringDivertedLeg, diversionBarred(byRule)},
	} {
		t.Run(name, func(t *testing.T) {
			l := barringLab(t, "", "outgoing: ["+c.rules+"]", "carrier: {select: true, preselect: {local: beta, remote: beta}}")
			barringCallOut(l, c.want, c.uri, c.extra)
		})
	}
}

// RFC 4745 §7. The lab starts on Wednesday 2030-01-02 at noon UTC.
func TestBarringValidityPeriods(t *testing.T) {
	for validity, moments := range map[string]string{ // in UTC; a + is inside the period
		`{from: "2030-01-14 08:00", until: "2030-01-14 11:00", time_zone: Europe/Budapest}`:                            "01-14T06:59- 01-14T07:00+ 01-14T09:59+ 01-14T10:00-",
		`{from: "2030-01-14T08:00:00-05:00"}`:                                                                          "01-14T12:59- 01-14T13:00+ 12-31T00:00+",
		`{from: 2030-01-03, until: 2030-01-04, time_zone: Asia/Tokyo}`:                                                 "01-02T14:59- 01-02T15:00+ 01-04T14:59+ 01-04T15:00-",
		`{days: Mon-Fri, hours: 8:00-17:00, time_zone: Europe/Stockholm}`:                                              "01-04T15:59+ 01-04T16:00- 01-05T10:00- 01-07T06:59- 01-07T07:00+ 07-01T05:59- 07-01T06:00+ 07-01T15:00-",
		`{days: saturday, hours: 22:00-06:00, time_zone: UTC}`:                                                         "01-05T05:00- 01-05T22:00+ 01-06T05:59+ 01-06T06:00- 01-06T22:00-",
		`{days: [fri-mon, wed], until: 2030-01-09, time_zone: UTC}`:                                                    "01-03T12:00- 01-04T00:00+ 01-07T23:59+ 01-08T00:00- 01-09T12:00+ 01-11T12:00-",
		`[{hours: ["00:00-01:00", "23:00-24:00"], time_zone: UTC}, {hours: 09:00-10:00, time_zone: America/New_York}]`: "01-02T14:30+ 01-02T22:59- 01-02T23:59+ 01-03T00:59+ 01-03T09:30-",
		`{from: 2030-09-08, time_zone: America/Santiago}`:                                                              "09-08T03:59- 09-08T04:00+", // a day with no midnight
	} {
		t.Run(validity, func(t *testing.T) {
			l := barringLab(t, "", `outgoing: [{id: r, action: bar, when: {identities: "tel:+3611234567", validity: `+validity+"}}]")
			for moment := range strings.FieldsSeq(moments) {
				at, err := time.Parse("2006-01-02T15:04", "2030-"+moment[:len(moment)-1])
				if err != nil {
					t.Fatal(err)
				}
				l.Run(at.Sub(l.Now()))
				want := notBarred
				if t.Log(moment); strings.HasSuffix(moment, "+") {
					want = targetBarred(byRule)
				}
				barringCallOut(l, want, "tel:+3611234567")
			}
		})
	}
}

func TestReferToMeetsOutgoingBarring(t *testing.T) {
	unreadable := barringOutcome{400, "malformed", "Refer-To is not one address"}
	for referTo, want := range map[string]barringOutcome{
		"<tel:+46705550123>":                  notBarred,
		"<tel:+882123>":                       transferBarred(byBlackList),
		`"Desk" <sip:00882123@ims.example>`:   transferBarred(byBlackList),
		"<sip:+882123@ims.example?Subject=x>": transferBarred(byBlackList),
		"<sip:a@b.example?Subject=%2B882>":    notBarred,
		"<tel:95110900123>":                   transferBarred(byOwnProgram),
		"<tel:95220705550123>":                transferBarred(byRule),
		"<tel:+46900100>":                     notBarred, // on the white list
		"<tel:+46939123>":                     notBarred, // a transfer is no diversion
		"<tel:112>":                           notBarred,
		"<urn:service:sos>":                   notBarred,
		"<tel:+882123":                        unreadable,
		"<tel:+46705550123>, <tel:+882123>":   unreadable,
	} {
		t.Run(referTo, func(t *testing.T) {
			l := barringLab(t, `outgoing: {black_list: ["+882", "112", sos], white_list: {numbers: "+46900100"}}, diversion: {black_list: "+46939"},
  categories: {premium: {numbers: "+46900"}}`, "barred_categories: premium, outgoing: [{id: r, when: {carrier: beta}, action: bar}]", "carrier: {select: true}")
			header := "Refer-To: " + referTo
			want.expect(l, l.Core, l.Core.Request("REFER", outside, fromAcme, header), l.Transit)

			caller, callee := establish(l)
			want.expect(l, l.PBX, callee.Do("REFER", header), l.Core)
			notBarred.expect(l, l.Core, caller.Do("REFER", header), l.PBX)
			caller.HangUp(callee)

			l.Core.Invite(outside, fromAcme)
			caller, callee = l.Transit.Answer(l.Transit.Expect("INVITE"), l.Core)
			want.expect(l, l.Core, caller.Do("REFER", header), l.Transit)
			caller.HangUp(callee)
		})
	}
}

func TestReferredByMeetsIncomingBarring(t *testing.T) {
	const (
		node = `incoming: {black_list: spam, white_list: {domains: friend.example, numbers: "+4430"}}`
		pbx  = `incoming: [{id: uk, when: {numbers: "+44"}, action: bar}, {id: office, when: {numbers: "+4420"}, action: allow}]`
	)
	for referrer, by := range map[string]string{
		"sip:spam@example.com": byBlackList, "tel:+441134960000": byRule,
		"sip:spam@friend.example": "", "tel:+443012345": "", "tel:+442079460000": "", "tel:+4670123": "",
	} {
		t.Run(referrer, func(t *testing.T) {
			var call, transfer barringOutcome
			if by != "" {
				call, transfer = callerBarred(by), transferBarred(by)
			}
			l, header := barringLab(t, node, pbx), "Referred-By: <"+referrer+">"
			barringCallIn(l, call, barringCaller("tel:+46701234567"), header)
			barringCallIn(l, call, barringCaller("tel:+46701234567"), "Privacy: id", "b: <"+referrer+">")
			barringCallIn(l, notBarred, barringCaller("sip:a@friend.example"), header)
			// Anyone can write the header, so it lets nobody in.
			barringCallIn(l, callerBarred(byBlackList), barringCaller("sip:spam@example.com"), header)
			barringCallIn(l, callerBarred(cmp.Or(by, byRule)), barringCaller("tel:+441134960000"), header)

			caller, callee := establish(l)
			transfer.expect(l, l.Core, caller.Do("REFER", "Refer-To: <"+outside+">", header), l.PBX)
			notBarred.expect(l, l.PBX, callee.Do("REFER", "Refer-To: <"+outside+">", header), l.Core)
		})
	}
}
