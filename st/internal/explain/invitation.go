package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// invitation is a call that is known by its parties.
type invitation struct {
	cfg         *config.Node
	from, to    party
	anonymous   bool
	source      parser.Flow
	served      *pbx.Profile // or nil
	named       bool         // the question names the served PBX
	direct      bool         // it comes from a PBX's own address
	originating bool
}

func composeInvite(cfg *config.Node, q Question, source parser.Flow, e *Explanation) (_ []byte, err error) {
	i := invitation{cfg: cfg, anonymous: q.Anonymous, source: source}
	if i.from, err = parseParty("from", q.From); err != nil {
		return nil, err
	}
	if i.to, err = parseParty("to", q.To); err != nil {
		return nil, err
	}
	if !i.to.given() || !i.from.given() && !q.Anonymous {
		return nil, mistakef("say who calls whom, with from (or anonymous) and to, or give a message")
	}
	if err := i.place(q, e); err != nil {
		return nil, err
	}
	if !i.direct { // a PBX may spell its own number as it likes; a network does not
		i.from = i.globalize(i.from, e)
	}
	if !i.originating {
		i.to = i.globalize(i.to, e)
	}
	return i.compose()
}

// place works out the served PBX and the direction.
func (i *invitation) place(q Question, e *Explanation) error {
	caller, callee := i.cfg.PBXs.BySource(i.source.Addr()), i.owner(i.to)
	if i.direct = caller != nil; !i.direct {
		caller = i.owner(i.from)
	}
	if i.named = q.PBX != ""; i.named {
		if i.served = i.cfg.PBXs.ByID(q.PBX); i.served == nil {
			return mistakef("pbx: the node knows no PBX %.80q", q.PBX)
		}
	}
	switch strings.ToLower(strings.TrimSpace(q.Direction)) {
	case "originating", "orig", "out", "outgoing":
		i.originating = true
	case "terminating", "term", "in", "incoming":
	case "":
		if i.named {
			i.originating = i.served != callee || i.direct
		} else if i.originating = caller != nil || callee == nil && i.isEmergency(); caller != nil && callee != nil {
			e.note("Both parties are PBXs of this node, which the call passes twice. This is the pass from %s; for the one to %s, give the direction terminating.", caller.ID, callee.ID)
		}
	default:
		return mistakef("direction: %.80q is not terminating or originating", q.Direction)
	}
	switch {
	case i.direct && (!i.originating || i.named && i.served != caller):
		return mistakef("source: %v is an address of PBX %s, so every call from it is an originating call of that PBX", i.source.Addr(), caller.ID)
	case i.named:
	case i.originating:
		i.served = caller
	default:
		i.served = callee
	}
	return nil
}

func (i *invitation) isEmergency() bool {
	return i.cfg.Numbering.Emergency.Has([]byte(i.to.number)) || strings.HasPrefix(strings.ToLower(i.to.uri), "urn:")
}

// owner returns the PBX of a party, or nil.
func (i *invitation) owner(p party) *pbx.Profile {
	for _, reading := range i.readings(p.number) {
		if found := i.cfg.PBXs.ByNumber([]byte(reading)); found != nil {
			return found
		}
	}
	var uri parser.URI
	if uri.Parse([]byte(p.uri)) != nil {
		return nil
	}
	return cmp.Or(i.cfg.PBXs.ByURI(&uri), i.cfg.PBXs.ByDomain(&uri))
}

// readings returns the global numbers that a number may stand for, that of the served PBX's country first.
func (i *invitation) readings(digits string) (global []string) {
	if strings.HasPrefix(digits, "+") {
		return []string{digits}
	}
	if digits == "" {
		return nil
	}
	for _, d := range i.diallings() {
		if rest, ok := strings.CutPrefix(digits, d.international); ok && d.international != "" {
			global = append(global, "+"+rest)
		} else if rest, ok := strings.CutPrefix(digits, d.national); ok {
			global = append(global, "+"+d.country+rest)
		}
	}
	if i.cfg.PBXs.ByNumber([]byte("+"+digits)) != nil { // the + was left out
		global = append(global, "+"+digits)
	}
	return global
}

// dialling is how numbers are written in a country.
type dialling struct{ country, national, international string }

// diallings are those of the numbering profiles, or else the usual ones in the countries of the PBXs (ITU-T E.164 §12).
func (i *invitation) diallings() (all []dialling) {
	for _, plan := range i.cfg.Numbering.Plans {
		all = append(all, dialling{strings.TrimPrefix(string(plan.CountryCode), "+"), string(plan.NationalPrefix), string(plan.InternationalPrefix)})
	}
	if len(all) == 0 {
		for profile := range i.cfg.PBXs.All() {
			if d := (dialling{profile.Home.CountryCode, "0", "00"}); !slices.Contains(all, d) {
				all = append(all, d)
			}
		}
		slices.SortFunc(all, func(a, b dialling) int { return strings.Compare(a.country, b.country) })
	}
	if at := slices.IndexFunc(all, func(d dialling) bool { return i.served != nil && d.country == i.served.Home.CountryCode }); at > 0 {
		all[0], all[at] = all[at], all[0]
	}
	return all
}

// globalize writes a party's number as a network would present it.
func (i *invitation) globalize(p party, e *Explanation) party {
	readings := i.readings(p.number)
	if len(readings) == 0 || readings[0] == p.number {
		return p
	}
	owned := slices.IndexFunc(readings, func(n string) bool { return i.cfg.PBXs.ByNumber([]byte(n)) != nil })
	global := readings[max(owned, 0)]
	e.note("%s is taken to be %s, as the network would send it. Write it as a URI to have it sent as it is.", p.number, global)
	return party{number: global}
}

const offer = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 49170 RTP/AVP 8 0\r\n"

// compose writes the INVITE of a voice call, as the IMS core or the PBX would.
func (i *invitation) compose() ([]byte, error) {
	var text strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&text, format+"\r\n", args...) }
	domain, sender := string(i.cfg.Domain), i.source.Addr()
	from, to := i.from.in(domain), i.to.in(domain)

	line("INVITE %s SIP/2.0", to)
	line("Via: SIP/2.0/%s %v;branch=z9hG4bKexplain", strings.ToUpper(i.source.Transport.String()), sender)
	line("Max-Forwards: 70")
	if !i.direct && i.served != nil && i.served.Dynamic { // only the S-CSCF knows where it is
		line("Route: <sip:trunkline.invalid;lr>, <sip:%v;lr>", sender)
	}
	if i.anonymous {
		line(`From: "Anonymous" <sip:anonymous@anonymous.invalid>;tag=explain` + "\r\nPrivacy: id") // RFC 3323 §4.1.1.3
	} else {
		line("From: <%s>;tag=explain", from)
	}
	line("To: <%s>\r\nCall-ID: explain\r\nCSeq: 1 INVITE\r\nContact: <sip:%v>", to, sender)
	switch {
	case i.from.given() && !i.direct:
		line("P-Asserted-Identity: <%s>", from)
	case i.from.given() && i.anonymous:
		line("P-Preferred-Identity: <%s>", from)
	}
	if servedUser := i.servedUser(from); servedUser != "" {
		line("P-Served-User: %s", servedUser)
	}
	line("Content-Type: application/sdp\r\nContent-Length: %d\r\n", len(offer))
	return i.tagged([]byte(text.String() + offer))
}

// servedUser returns the P-Served-User that the IMS core would add (RFC 5502), if it needs one.
func (i *invitation) servedUser(from string) string {
	switch {
	case i.direct:
		return ""
	case i.originating && i.served != nil:
		return "<" + string(i.served.Identity) + ">;sescase=orig"
	case i.originating:
		return "<" + cmp.Or(from, "sip:anonymous@anonymous.invalid") + ">;sescase=orig"
	case i.named:
		return "<" + string(i.served.Identity) + ">;sescase=term"
	}
	return ""
}

// tagged asks for the node's service, if the node insists on that.
func (i *invitation) tagged(text []byte) ([]byte, error) {
	var m parser.Message
	if err := m.Parse(text); err != nil {
		return nil, mistakef("from and to make no valid INVITE: %v", err)
	}
	if i.cfg.FeatureTags.AllowMissing {
		return text, nil
	}
	i.cfg.FeatureTags.Request(&m)
	return m.AppendTo(nil), nil
}
