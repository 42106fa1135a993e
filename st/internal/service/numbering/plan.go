package numbering

import (
	"cmp"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/match"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	maxRules          = 256 // they are tried one by one
	maxAreaCodeLength = 8
)

// Plan is how numbers are dialled in one country, or a part of it.
type Plan struct {
	Name                string    `yaml:"name,required"`
	Contexts            []Context `yaml:"contexts,required"`
	CountryCode         Digits    `yaml:"country_code,required"`
	NationalPrefix      Digits    `yaml:"national_prefix"`
	InternationalPrefix Digits    `yaml:"international_prefix"`
	AreaCodes           []Digits  `yaml:"area_codes"`
	ServiceNumbers      Numbers   `yaml:"service_numbers"`
	ServiceContext      Context   `yaml:"service_context"`
	OperatorNumbers     Numbers   `yaml:"operator_numbers"`
	OperatorContext     Context   `yaml:"operator_context"`
	Rules               []Rule    `yaml:"rules"`

	areas *match.Prefixes
}

// Rule is an operator's rewriting of dialled numbers.
type Rule struct {
	Prefix    Digits `yaml:"prefix"`
	MinLength int    `yaml:"min_length" max:"64"`
	MaxLength int    `yaml:"max_length" max:"64"` // 0 means any
	Strip     int    `yaml:"strip" max:"64"`
	Prepend   Digits `yaml:"prepend"`
	Service   bool   `yaml:"service"`
}

func (r *Rule) matches(dialled []byte) bool {
	_, starts := cutPrefix(dialled, r.Prefix)
	return starts && len(dialled) >= r.MinLength && (r.MaxLength == 0 || len(dialled) <= r.MaxLength)
}

// country is the country code without the + that people may write before it.
func (p *Plan) country() string { return strings.TrimPrefix(string(p.CountryCode), "+") }

// trunkZeros is the national prefix if no national number can start with it.
// One that starts with 0 is so; with the 8 of +7 812, for example, there is no telling.
func (p *Plan) trunkZeros() string {
	if p == nil || !strings.HasPrefix(string(p.NationalPrefix), "0") {
		return ""
	}
	return string(p.NationalPrefix)
}

func (p *Plan) compile(field string, errs *yamlfile.Errors) {
	p.checkCountry(field, errs)
	p.checkPrefixes(field, errs)
	p.ServiceContext = cmp.Or(p.ServiceContext, Context("+"+p.country()))
	p.OperatorContext = cmp.Or(p.OperatorContext, p.ServiceContext)
	for key, numbers := range map[string]Numbers{".service_numbers": p.ServiceNumbers, ".operator_numbers": p.OperatorNumbers} {
		for listed := range numbers {
			if listed[0] == '+' {
				errs.Addf(field+key, "%s is a global number; list a service number as it is dialled", listed)
			}
		}
	}
	areas := make([]string, len(p.AreaCodes))
	for i, code := range p.AreaCodes {
		areas[i] = p.areaCode(yamlfile.Item(field+".area_codes", i), string(code), errs)
	}
	p.areas = match.NewPrefixes(areas)
	if len(p.Rules) > maxRules {
		errs.Addf(field+".rules", "has %d items; the most is %d", len(p.Rules), maxRules)
	}
	for i := range p.Rules {
		p.Rules[i].check(yamlfile.Item(field+".rules", i), errs)
	}
}

func (p *Plan) checkCountry(field string, errs *yamlfile.Errors) {
	code := p.country()
	if code == "" || code[0] == '0' || !number.IsDigits(code) || len(code) != countryCodeLength(code) ||
		len(code) == 1 && code != "1" && code != "7" {
		errs.Addf(field+".country_code", "%q is not a country code, such as 1, 46 or 358", p.CountryCode)
		return
	}
	for i, context := range p.Contexts {
		if strings.HasPrefix(string(context), "+") && !strings.HasPrefix(string(context), "+"+code) {
			errs.Addf(yamlfile.Item(field+".contexts", i), "%s does not start with the profile's country code, +%s", context, code)
		}
	}
}

func (p *Plan) checkPrefixes(field string, errs *yamlfile.Errors) {
	national, international := string(p.NationalPrefix), string(p.InternationalPrefix)
	if !number.IsDigits(national) {
		errs.Addf(field+".national_prefix", "%q may hold only digits", national)
	}
	if !number.IsDigits(international) {
		errs.Addf(field+".international_prefix", "%q may hold only digits", international)
	}
	if national != "" && international != "" && strings.HasPrefix(national, international) {
		errs.Addf(field+".national_prefix", "%s starts with the international prefix, %s, so no number would be national", national, international)
	}
}

// areaCode checks an area code, which people often write with the national prefix. The plan may be nil.
func (p *Plan) areaCode(field, digits string, errs *yamlfile.Errors) string {
	code := strings.TrimPrefix(digits, p.trunkZeros())
	if code == "" || len(code) > maxAreaCodeLength || !number.IsDigits(code) {
		errs.Addf(field, "%q is not an area code: write the 1 to %d digits that follow the country code", digits, maxAreaCodeLength)
		return ""
	}
	return code
}

func (r *Rule) check(field string, errs *yamlfile.Errors) {
	shortest := max(r.MinLength, len(r.Prefix))
	switch {
	case strings.HasPrefix(string(r.Prefix), "+"):
		errs.Addf(field+".prefix", "%s is global, and rules apply only to numbers dialled without +", r.Prefix)
	case r.MaxLength != 0 && r.MaxLength < shortest:
		errs.Addf(field+".max_length", "%d is less than the %d that prefix and min_length ask for", r.MaxLength, shortest)
	case r.Strip > shortest:
		errs.Addf(field+".strip", "%d is more than the %d digits that a matching number is sure to have; set min_length", r.Strip, shortest)
	case r.Service && strings.HasPrefix(string(r.Prepend), "+"):
		errs.Addf(field+".prepend", "%s makes a global number, which cannot be a service number", r.Prepend)
	}
}
