package registrar

import (
	"bytes"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// Limits on what is kept of a contact.
const (
	maxContactURI = 512
	maxFeature    = 256 // one tag with its value
	maxFeatures   = 32
	maxPreference = 512 // bytes; past either, further tags are left out
)

const instanceTag = "+sip.instance"

var (
	// The enc-feature-tag of RFC 3840 §9, and the underscore that 3GPP's tags use.
	featureName = regexp.MustCompile(`^(\+[a-z][a-z0-9!'.%_-]*|audio|automata|class|duplex|data|control|mobility|description|` +
		`events|priority|methods|schemes|application|video|language|type|isfocus|actor|text|extensions)$`)
	// A tag-value-list, or a string-value with nothing that would need an escape.
	featureValue = regexp.MustCompile("^([A-Za-z0-9.%*_+`'~!#:,-]|[<>]?=)+$" + `|^<[ !#-;=?-\[\]-~]*>$`)
)

// newBinding reads a contact. Its Accept-Contact (RFC 3841 §9.2) is written
// afresh from the parts that are well-formed, since all of it came from a PBX.
func newBinding(uri []byte, params iter.Seq2[[]byte, []byte]) (b pbx.Binding, ok bool) {
	if len(uri) > maxContactURI || b.URI.Parse(bytes.Clone(uri)) != nil {
		return b, false
	}
	var names, features []string
	for rawName, value := range params {
		name := strings.ToLower(string(rawName))
		feature := formatFeature(name, value)
		switch {
		case name == "reg-id":
			if id, isNumber := parser.ParseUint(value); isNumber {
				b.RegID = fmt.Sprint(id)
			}
		case name == instanceTag && (feature == "" || len(value) == 0):
			return b, false // without it, a call would go to any instance
		case name == instanceTag:
			b.Instance = feature
		case feature != "" && !slices.Contains(names, name) && len(features) < maxFeatures:
			names, features = append(names, name), append(features, feature)
		}
	}
	if b.Instance == "" {
		b.RegID = "" // RFC 5626 §6
	}
	b.Preference = preference(&b, features)
	return b, true
}

// formatFeature returns a feature tag as a parameter, or "" if it is none.
func formatFeature(name string, value []byte) string {
	if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
		value = value[1 : len(value)-1]
	}
	switch {
	case len(name)+len(value) > maxFeature || !featureName.MatchString(name):
		return ""
	case len(value) == 0:
		return ";" + name
	case featureValue.Match(value):
		return ";" + name + `="` + string(value) + `"`
	}
	return ""
}

func preference(b *pbx.Binding, features []string) []byte {
	text := b.Instance
	if b.RegID != "" {
		text += ";reg-id=" + b.RegID
	}
	for _, feature := range features {
		if len(text)+len(feature) <= maxPreference {
			text += feature
		}
	}
	if text == "" { // no preference can exclude such a contact: RFC 3841 §7.2.3
		return nil
	}
	return []byte("*" + text + ";require;explicit")
}

// sameContact compares by instance and reg-id where both have them (RFC 5626 §6), else by URI (RFC 3261 §10.3).
func sameContact(a, b *pbx.Binding) bool {
	switch {
	case a.Instance != "" && b.Instance != "" && !strings.EqualFold(a.Instance, b.Instance):
		return false
	case a.RegID != "" && b.RegID != "":
		return a.RegID == b.RegID
	}
	return a.URI.Equal(&b.URI)
}

func indexOf(bindings []pbx.Binding, b *pbx.Binding) int {
	return slices.IndexFunc(bindings, func(other pbx.Binding) bool { return sameContact(&other, b) })
}

// isBadBulkContact reports whether a contact breaks the rules for bnc (RFC 6140 §5.2, §5.3).
func isBadBulkContact(uri *parser.URI) bool {
	return uri.Params.Has("bnc") && (uri.User != nil || uri.Params.Has("user"))
}
