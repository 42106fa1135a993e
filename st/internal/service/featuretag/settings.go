// Package featuretag admits calls by the service that they ask for in
// Accept-Contact (RFC 3841), and marks them with the node's own (RFC 3840).
package featuretag

import (
	"bytes"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const maxSecondary = 32

// Settings is the node file's feature_tags section.
type Settings struct {
	Enabled      bool   `yaml:"enabled"`
	Primary      Tag    `yaml:"primary"`
	Secondary    []Tag  `yaml:"secondary"`
	AllowMissing bool   `yaml:"allow_missing"`
	Extended     string `yaml:"extended"`

	acceptContact []byte
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings { return Settings{Enabled: true, AllowMissing: true} }

// Compile checks the settings and readies them for the call path.
func (s *Settings) Compile() (errs yamlfile.Errors) {
	if s.Primary.text == nil {
		if len(s.Secondary) > 0 || !s.AllowMissing || s.Extended != "" {
			errs.Addf("feature_tags.primary", "is required when secondary, extended or allow_missing: false is set")
		}
		return errs
	}
	if len(s.Secondary) > maxSecondary {
		errs.Addf("feature_tags.secondary", "has %d items; the most is %d", len(s.Secondary), maxSecondary)
	}
	s.acceptContact = append([]byte("*;"), s.Primary.text...)
	s.extend(&errs)
	return errs
}

// extend adds the extended parameters to the Accept-Contact value.
func (s *Settings) extend(errs *yamlfile.Errors) {
	const field = "feature_tags.extended"
	seen := map[string]bool{string(bytes.ToLower(s.Primary.name)): true}
	for name, value := range parser.Params(";" + s.Extended).All() {
		param := string(name)
		if value != nil {
			param += "=" + string(value)
		}
		if !strings.EqualFold(param, "require") && !strings.EqualFold(param, "explicit") {
			var tag Tag
			if err := tag.UnmarshalText([]byte(param)); err != nil {
				errs.Addf(field, "%v", err)
				continue
			}
			param = string(tag.text)
		}
		if key := string(bytes.ToLower(name)); seen[key] {
			errs.Addf(field, "%s would be in Accept-Contact twice", name)
		} else {
			seen[key], s.acceptContact = true, append(append(s.acceptContact, ';'), param...)
		}
	}
}
