package cai3g

import (
	"fmt"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/barring"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// normalizer makes international numbers of those provisioned under one identity.
type normalizer struct {
	settings *numbering.Settings
	identity string
}

// normalizer takes the node's domain for an identity that is absent, or that Compile will refuse.
func (op operation) normalizer(identity string) normalizer {
	if new(parser.URI).Parse([]byte(identity)) != nil {
		identity = "sip:" + string(op.config.Domain)
	}
	return normalizer{&op.config.Numbering, identity}
}

// numberField is a field that holds a number.
type numberField struct {
	path      string
	value     *string
	normalize func(normalizer, string) (string, error)
}

func numberFields(doc *pbx.Document) []numberField {
	fields := []numberField{
		{"main_number", &doc.MainNumber, normalizer.number},
		{"diversion.bulk_rerouting.target", &doc.Diversion.BulkRerouting.Target, normalizer.address},
	}
	for i := range doc.Numbers {
		fields = append(fields, numberField{yamlfile.Item("numbers", i), &doc.Numbers[i], normalizer.series})
	}
	for i := range doc.Diversion.Rules {
		fields = append(fields, numberField{yamlfile.Item("diversion.rules", i) + ".target", &doc.Diversion.Rules[i].Target, normalizer.address})
	}
	addIdentities := func(path string, rules []barring.RuleDocument) {
		for i, rule := range rules {
			for j := range rule.When.Identities {
				fields = append(fields, numberField{fmt.Sprintf("%s[%d].when.identities[%d]", path, i, j), &rule.When.Identities[j], normalizer.address})
			}
		}
	}
	addIdentities("barring.incoming", doc.Barring.Incoming)
	addIdentities("barring.outgoing", doc.Barring.Outgoing)
	return fields
}

// document leaves alone the values that old has in the same field, which did not come in now.
func (n normalizer) document(doc, old *pbx.Document) error {
	type value struct{ path, text string }
	known := map[value]bool{}
	for _, f := range numberFields(old) {
		known[value{f.path, *f.value}] = true
	}
	var errs yamlfile.Errors
	for _, f := range numberFields(doc) {
		if *f.value == "" || known[value{f.path, *f.value}] {
			continue
		}
		var err error
		if *f.value, err = f.normalize(n, *f.value); err != nil {
			errs.Addf(f.path, "%v", err)
		}
	}
	if len(errs) > 0 {
		return errs
	}
	return nil
}

// address returns a URI for a URI, and a number for a number that needs no context.
func (n normalizer) address(text string) (string, error) {
	uri, err := n.settings.NormalizeProvisioned(text, n.identity)
	if err != nil || strings.Contains(text, ":") || strings.ContainsAny(uri, ";%") {
		return uri, err
	}
	return strings.TrimPrefix(uri, "tel:"), nil
}

// number returns an international number, or the start of one.
func (n normalizer) number(text string) (string, error) {
	normal, err := n.settings.NormalizeProvisioned(text, n.identity)
	if err != nil {
		return "", err
	}
	var uri parser.URI
	if uri.Parse([]byte(normal)) == nil {
		if digits, ok := number.Append(nil, &uri); ok {
			text = string(digits)
		}
	}
	return number.CleanE164(text)
}

// series takes a number, a range, or a wildcarded series that may be in a URI (TS 23.003 §13.5).
func (n normalizer) series(text string) (string, error) {
	if end := strings.LastIndexByte(text, '!'); end >= 0 {
		return n.wildcarded(text, end)
	}
	first, last, isRange := strings.Cut(text, "..")
	first, err := n.number(first)
	if err != nil || !isRange {
		return first, err
	}
	last, err = n.number(last)
	return first + ".." + last, err
}

func (n normalizer) wildcarded(text string, end int) (string, error) {
	if scheme, _, found := strings.Cut(text, ":"); found && !strings.Contains(scheme, "!") {
		end += strings.IndexAny(text[end:]+"@", ";@")
		text = string(parser.AppendUnescaped(nil, []byte(text[len(scheme)+1:end])))
	}
	prefix, rest, _ := strings.Cut(text, "!")
	if prefix = strings.TrimSpace(prefix); prefix == "+" {
		return text, nil
	}
	prefix, err := n.number(prefix)
	return prefix + "!" + rest, err
}
