package conformance

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const barringTables = `barring:
  categories:
    premium: {numbers: ["+46900", "+1900", "+468999"], except: ["+469001"], domains: ["*.Adult.example"]}
  local_areas: [{from: ["+1212"], to: ["+1212", "+1718"]}]
  nanp:
    foreign_area_codes: [876, "+1 416"]
    latas:
      - {name: "132", numbers: ["+1212", "+1718", "+1631", "+1203531"]}
      - {name: "920", numbers: ["+1203", "+1416"]}
`

// Each program is tried as all four kinds, from a PBX in Stockholm and from one in Manhattan.
func TestBarringCategories(t *testing.T) {
	type site struct {
		pbx     string
		targets []string
		holds   map[string]string
	}
	for name, s := range map[string]site{
		"Stockholm": {
			wire.Acme + "numbering: {area_code: 8}\n",
			strings.Fields("+4681234 +4689991 +46311234 +469002 +469001 +441234 +12125550100 +18765550100 1177 a@x.adult.EXAMPLE +4670@x.adult.example"),
			map[string]string{
				"premium":                 "+4689991 +469002 a@x.adult.EXAMPLE",
				"Local":                   "+4681234 +4689991",
				"non-local":               "+46311234 +469002 +469001 +441234 +12125550100 +18765550100 +4670@x.adult.example",
				"L_National":              "+4681234 +4689991 +46311234 +469002 +469001 +4670@x.adult.example",
				"l international":         "+441234 +12125550100 +18765550100",
				"L_National, ALLOW_LOCAL": "+46311234 +469002 +469001 +4670@x.adult.example",
				"Allow Local, Premium":    "+469002 a@x.adult.EXAMPLE",
				"L_Nanp":                  "+12125550100 +18765550100",
				"L_NanpZone1":             "+18765550100",
			},
		},
		"Manhattan": {
			strings.NewReplacer("+4687190000", "+12125550000", "+468719", "+1212555").Replace(wire.Acme),
			strings.Fields("+12127770100 +17187770100 +16317770100 +12035310100 +12037770100 +18007770100 +14167770100 +441234"),
			map[string]string{
				"Local":           "+12127770100 +17187770100",
				"Non Local":       "+16317770100 +12035310100 +12037770100 +18007770100 +14167770100 +441234",
				"L_National":      "+12127770100 +17187770100 +16317770100 +12035310100 +12037770100 +18007770100",
				"L_International": "+14167770100 +441234",
				"L_IntraLata":     "+12127770100 +17187770100 +16317770100 +12035310100",
				"L_IntraLataToll": "+16317770100 +12035310100",
				"L_InterLata":     "+12037770100",
				"l-nanp-zone-1":   "+14167770100",
				"L_Nanp":          "+12127770100 +17187770100 +16317770100 +12035310100 +12037770100 +18007770100 +14167770100",
			},
		},
	} {
		for program, holds := range s.holds {
			t.Run(name+"/"+program, func(t *testing.T) {
				try := func(keys string, inside, outside barringOutcome, extras ...string) {
					l := wire.NewLab(t, wire.BaseNode+barringNumbering+barringTables, s.pbx+"barring: {"+fmt.Sprintf(keys, program)+"}\n")
					for _, target := range s.targets {
						uri, want := "tel:"+target, outside
						if strings.Contains(target, "@") {
							uri = "sip:" + target
						}
						if slices.Contains(strings.Fields(holds), target) {
							want = inside
						}
						barringCallOut(l, want, uri, extras...)
					}
				}
				try("barred_categories: [%s]", targetBarred(byOwnProgram), notBarred)
				try("operator: {barred_categories: [%s]}", targetBarred(byOperatorProgram), notBarred)
				try("operator: {diversion_barred_categories: [%s]}", diversionBarred("diversion barring program"), notBarred,
					barringDivertedLeg)
				if !strings.Contains(strings.ToLower(program), "allow") {
					try("operator: {permitted_categories: [%s]}", notBarred, targetBarred(byPermittedProgram))
				}
			})
		}
	}
}

func TestBarringNodeFileErrors(t *testing.T) {
	for keys, want := range map[string]string{
		`incoming: {black_list: [ok, ""]}`:                     "incoming.black_list[1]: the entry is empty",
		`incoming: {black_list: "späm"}`:                       "incoming.black_list[0]: \"späm\" holds a space or a character outside US-ASCII",
		`outgoing: {black_list: "*.spam.example"}`:             "outgoing.black_list[0]: \"*.spam.example\" has a *",
		`outgoing: {black_list: "a@b.example;transport=tcp"}`:  "outgoing.black_list[0]: \"a@b.example;transport=tcp\" could never match",
		`outgoing: {black_list: "b.example:5060"}`:             "outgoing.black_list[0]: \"b.example:5060\" could never match",
		`diversion: {black_list: 4.67E+10}`:                    "diversion.black_list[0]: \"4.67E+10\" is in scientific notation",
		`outgoing: {white_list: {numbers: "+46x"}}`:            "outgoing.white_list.numbers[0]: \"+46x\" is not a telephone number",
		`outgoing: {white_list: {numbers: "+46!.*!"}}`:         "outgoing.white_list.numbers[0]: \"+46!.*!\" is a pattern",
		`outgoing: {white_list: {numbers: "+469..+4699"}}`:     "outgoing.white_list.numbers[0]: \"+469..+4699\" is not a range",
		`outgoing: {white_list: {except: "+46"}}`:              "outgoing.white_list.except: there are no numbers",
		`incoming: {white_list: {domains: "a.*.example"}}`:     "incoming.white_list.domains[0]: \"a.*.example\" is not a domain",
		`categories: [premium]`:                                "categories: expected names",
		`categories: {a: {numbers: 1}, A: {numbers: 2}}`:       "categories.A: duplicate name",
		`categories: {a: {numbers: 1, excepts: 12}}`:           `categories.a: unknown key "excepts"; the nearest valid key is "except"`,
		`categories: {empty: {}}`:                              "categories.empty: a category needs numbers or domains",
		`categories: {"a/b": {numbers: 1}}`:                    "categories.a/b: a category's name is made of",
		`categories: {non_local: {numbers: 1}}`:                `categories.non_local: the name is taken by the category "Non Local"`,
		`local_areas: [{from: "08", to: "+468"}]`:              "local_areas[0].from[0]: \"08\" is not an international number",
		`local_areas: [{from: "+468"}]`:                        "local_areas[0].to: is required",
		`nanp: {foreign_area_codes: 8765}`:                     "nanp.foreign_area_codes[0]: \"8765\" is not an area code",
		`nanp: {latas: [{name: a, numbers: "+46"}]}`:           "nanp.latas[0].numbers[0]: \"+46\" does not start with +1",
		`nanp: {latas: [{name: a, numbers: ["+12", "+1 2"]}]}`: "nanp.latas[0].numbers[1]: +12 is a duplicate",
	} {
		_, err := wire.LoadConfig(wire.BaseNode+"barring:\n  "+keys+"\n", wire.Acme)
		if want = "node.yaml:9: barring." + want; err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\n got: %v\nwant: %s", keys, err, want)
		}
	}
}

func TestBarringProfileErrors(t *testing.T) {
	incoming := func(when string) string { return "incoming: [{id: r, action: bar, when: {" + when + "}}]" }
	period := func(keys string) string { return incoming("validity: {" + keys + "}") }
	const when, validity = "incoming[0].when.", "incoming[0].when.validity[0]"
	for _, c := range [][3]string{ // the keys, and the field and cause of their error
		{"barred_categories: [premum]", "barred_categories[0]", `the nearest is "premium"`},
		{"barred_categories: [Local]", "barred_categories[0]", "Local needs the PBX's numbering.area_code"},
		{"barred_categories: [Allow Local]", "barred_categories[0]", "Allow Local needs the PBX's numbering.area_code"},
		{"barred_categories: [L_InterLata]", "barred_categories[0]", "needs a row for +4687190000 in the node's barring.nanp.latas"},
		{"operator: {diversion_barred_categories: L_NanpZone1}", "operator.diversion_barred_categories[0]", "needs the node's barring.nanp.foreign_area_codes"},
		{"operator: {barred_categories: premium, permitted_categories: L_National}", "operator.permitted_categories", "not both"},
		{"operator: {permitted_categories: [Allow Local]}\nnumbering: {area_code: 8}", "operator.permitted_categories", "is for barring programs"},
		{"barred_categories: [Local, Allow Local]\nnumbering: {area_code: 8}", "barred_categories[1]", "contradict"},
		{"incoming: [{action: bar}]", "incoming[0].id", "is required"},
		{"incoming: [{id: a, action: bar}, {id: a, action: allow}]", "incoming[1].id", "is a duplicate"},
		{"incoming: [{id: a}]", "incoming[0].action", "is required"},
		{"incoming: [{id: a, deactivated: true, action: alow}]", "incoming[0].action", `the nearest is "allow"`},
		{"incoming: [" + strings.Repeat("{},", 10_001) + "]", "incoming", "the most is 10000"},
		{"outgoing: [{id: a, action: bar, when: {carrier: betta}}]", "outgoing[0].when.carrier[0]", `the nearest is "beta"`},
		{"outgoing: [{id: a, action: bar, when: {anonymous: true}}]", "outgoing[0].when.anonymous", "incoming rules only"},
		{incoming("carrier: beta"), when + "carrier", "outgoing rules only"},
		{incoming("diverted: maybe"), when + "diverted", "is not one of true, false"},
		{incoming("media: vidoe"), when + "media[0]", `the nearest is "video"`},
		{incoming("identities: bob"), when + "identities[0]", "is not an identity"},
		{incoming(`identities: "sip:bob@"`), when + "identities[0]", "is not a URI"},
		{incoming(`identities: "sip:*@example.com"`), when + "identities[0]", "is a pattern"},
		{incoming(`numbers: "+4699..+4690"`), when + "numbers[0]", "is not a range"},
		{incoming(`domains: "bob@example.com"`), when + "domains[0]", "is not a domain"},
		{incoming(`except: "+46x"`), when + "except[0]", "is not a telephone number"},
		{period("time_zone: UTC"), validity, "a period needs"},
		{period("days: mon"), validity + ".time_zone", "is required"},
		{period("from: 2030-01-01"), validity + ".time_zone", "is required"},
		{period("days: mon, time_zone: Europe/Stokholm"), validity + ".time_zone", "is not an IANA time zone"},
		{period("days: mon, time_zone: Local"), validity + ".time_zone", "is not an IANA time zone"},
		{period("days: mon-frie, time_zone: UTC"), validity + ".days[0]", `the nearest is "fri"`},
		{period("hours: 8-17, time_zone: UTC"), validity + ".hours[0]", "is not a stretch of hours"},
		{period("hours: 08:00-08:00, time_zone: UTC"), validity + ".hours[0]", "is not a stretch of hours"},
		{period("from: 01/02/2030, time_zone: UTC"), validity + ".from", "is not a date or time"},
		{period("from: 2030-01-02, until: 2030-01-01, time_zone: UTC"), validity + ".until", "is not after from"},
	} {
		_, err := wire.LoadConfig(wire.BaseNode+barringCarriers+"barring: {categories: {premium: {numbers: 9}}}\n", wire.Acme+"barring:\n  "+c[0]+"\n")
		place := "pbx/all.yaml:7: barring." + c[1] + ": "
		if err == nil || !strings.HasPrefix(err.Error(), place) || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.200s\n got: %v\nwant: %s... %s", c[0], err, place, c[2])
		}
	}
}

func TestNationalBarringInTheNANPNeedsItsTable(t *testing.T) {
	pbx := strings.NewReplacer("+4687190000", "+14165550000", "+468719", "+1416555").Replace(wire.Acme) + "barring: {barred_categories: L_International}\n"
	for node, want := range map[string]string{"": "needs the node's barring.nanp.foreign_area_codes", barringTables: "own area code is not among"} {
		if _, err := wire.LoadConfig(wire.BaseNode+node, pbx); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
