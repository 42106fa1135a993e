package conformance

import (
	"fmt"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	mmtelICSI = "urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel"
	mmtelTag  = `+g.3gpp.icsi-ref="` + mmtelICSI + `"`
	tagNode   = wire.BaseNode + "feature_tags:\n  primary: '" + mmtelTag + "'\n  secondary: [+g.trunk, '+g.site=<Main>']\n"
)

// RFC 3840 §9, RFC 3841 §8
func TestFeatureTagAnalysis(t *testing.T) {
	const primary, secondary, missing, foreign = "primary", "secondary", "missing", "foreign"
	for preference, found := range map[string]string{
		"*;" + mmtelTag + ";require;explicit":                        primary,
		"* ; " + strings.ToUpper(mmtelTag):                           primary,
		"*;" + strings.ReplaceAll(mmtelTag, "%3A", ":"):              primary,
		`*;+g.other, *;+g.3gpp.icsi-ref="urn%3Ax,` + mmtelICSI + `"`: primary,
		"*;+g.trunk":                 secondary,
		`*;+g.other;+g.trunk="TRUE"`: secondary,
		`*;+g.site="<Main>"`:         secondary,
		"":                           missing,
		`*;audio;+sip.instance="<urn:x>";require`:   missing,
		`*;+g.site="<main>"`:                        foreign,
		`*;+g.trunk="FALSE"`:                        foreign,
		"*;+g.oma.sip-im":                           foreign,
		`*;+g.3gpp.icsi-ref="!` + mmtelICSI + `"`:   foreign,
		`*;+g.3gpp.icsi-ref="` + mmtelICSI + `.ex"`: foreign,
	} {
		for _, allow := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s/allow_missing=%v", preference, allow), func(t *testing.T) {
				l := wire.NewLab(t, tagNode+fmt.Sprintf("  allow_missing: %v\n", allow), wire.Acme)
				header := strings.TrimSpace("Accept-Contact: " + preference)
				if found == foreign || found == missing && !allow {
					expectRefusal(l, l.Core.Invite(extension, header), 403, "feature_tag_"+found)
					expectRefusal(l, l.Core.Invite(outside, fromAcme, header), 403, "feature_tag_"+found)
					return
				}
				l.Core.Invite(extension, header)
				l.PBX.Expect("INVITE").Has(header)
				want := preference
				if found != primary {
					want = strings.TrimPrefix(preference+", *;"+mmtelTag, ", ")
				}
				l.Core.Invite(outside, fromAcme, header)
				l.Transit.Expect("INVITE").Has("Accept-Contact: " + want)
			})
		}
	}
}

// RFC 3840 §9
func TestFeatureTagInTheAnswer(t *testing.T) {
	const theirs, ours = "Contact: <sip:pbx@127.0.0.1:5080>", "Contact: <sip:127.0.0.1:5060>"
	for contact, want := range map[string]string{
		theirs:                                      ";" + mmtelTag,
		"Contact: sip:pbx@127.0.0.1:5080":           ";" + mmtelTag,
		theirs + `;audio;methods="INVITE,BYE"`:      `;audio;methods="INVITE,BYE";` + mmtelTag,
		theirs + ";" + mmtelTag + ";video":          ";" + mmtelTag + ";video",
		theirs + `;+g.3gpp.icsi-ref="urn%3Ax";text`: `;text;+g.3gpp.icsi-ref="` + mmtelICSI + `,urn%3Ax"`,
		theirs + ";+g.3gpp.icsi-ref":                ";" + mmtelTag,
	} {
		t.Run(contact, func(t *testing.T) {
			l := wire.NewLab(t, tagNode, wire.Acme)
			l.Core.Invite(extension)
			invite := l.PBX.Expect("INVITE")
			l.PBX.Reply(invite, 180)
			l.Core.Expect("180").Has(ours)
			l.PBX.Reply(invite, 200, contact, wire.SDP(1))
			answer := l.Core.Expect("200").Has(ours + want)
			l.Core.Calling(answer).ACK(answer)
			l.PBX.Expect("ACK").To("sip:pbx@127.0.0.1:5080")
		})
	}
	for name, c := range map[string]struct{ pbx, target, served, want string }{
		"originating": {wire.Acme, outside, fromAcme, ours},
		"diverted":    {wire.Acme + "diversion: {rules: [{id: all, target: '" + outside + "'}]}\n", extension, "P-Served-User:", ours + ";" + mmtelTag},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, tagNode, c.pbx)
			l.Core.Invite(c.target, c.served)
			l.Transit.Reply(l.Transit.Expect("INVITE"), 200, wire.SDP(1))
			l.Core.Expect("200").Has(c.want)
		})
	}
}

func TestExtendedFeatureTag(t *testing.T) {
	l := wire.NewLab(t, tagNode+"  extended: audio; explicit;require\n"+carrierTable, carrierCustomer)
	const want = "Accept-Contact: *;" + mmtelTag + ";audio;explicit;require"
	l.Core.Invite(outside, fromAcme)
	l.Transit.Reject(l.Transit.Expect("INVITE").Has(want), 503)
	l.Transit.Expect("INVITE").Has(want) // and once only after crank-back
}

func TestFeatureTagsLeaveAlone(t *testing.T) {
	const strict, other = tagNode + "  allow_missing: false\n", "Accept-Contact: *;+g.other"
	for name, node := range map[string]string{"no tag": wire.BaseNode, "disabled": strict + "  enabled: false\n"} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, node, wire.Acme)
			l.Core.Invite(outside, fromAcme, other)
			l.Transit.Expect("INVITE").Has(other)
			l.Core.Invite(extension)
			l.PBX.Reply(l.PBX.Expect("INVITE"), 200, wire.SDP(1))
			l.Core.Expect("200").Has("Contact: <sip:127.0.0.1:5060>")
		})
	}
	t.Run("emergency calls and other methods", func(t *testing.T) {
		l := wire.NewLab(t, strict, wire.Acme)
		l.Core.Invite("urn:service:sos", fromAcme, other)
		l.Transit.Expect("INVITE").Has(other)
		l.Core.Request("MESSAGE", outside, fromAcme, other)
		l.Transit.Expect("MESSAGE").Has(other)
	})
}

func TestFeatureTagLoadErrors(t *testing.T) {
	for keys, want := range map[string]string{
		`primary: mmtel`:                       `primary: "mmtel" is not a feature tag`,
		`primary: '+g.x="urn:x"'`:              `primary: "urn:x" is not one value`,
		`primary: '+g.x="a";require'`:          `primary: "\"a\";require" is not one value`,
		`primary: +g.x, secondary: [audio, y]`: `secondary[1]: "y" is not a feature tag`,
		`primary: +g.x, extended: requires`:    `extended: "requires" is not a feature tag`,
		`primary: audio, extended: Audio`:      `extended: Audio would be in Accept-Contact twice`,
		`allow_missing: false`:                 `primary: is required`,
	} {
		expectLoadFault(t, wire.BaseNode+"feature_tags: {"+keys+"}\n", wire.Acme, "node.yaml:8: feature_tags."+want)
	}
}
