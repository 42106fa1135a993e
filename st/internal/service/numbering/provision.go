package numbering

import (
	"fmt"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// NormalizeProvisioned returns the normalized URI for what an operator has
// provisioned: a URI, or a number as people type it, which becomes a tel URI.
// The context is identity, the URI under which it was provisioned. It allocates.
func (s *Settings) NormalizeProvisioned(text, identity string) (string, error) {
	var uri, owner parser.URI
	if owner.Parse([]byte(identity)) != nil {
		return "", fmt.Errorf("the identity %q is not a URI", identity)
	}
	spelt := strings.TrimSpace(text)
	if !strings.Contains(spelt, ":") {
		digits, err := number.Clean(spelt)
		if err != nil {
			return "", err
		}
		spelt = "tel:" + strings.ReplaceAll(digits, "#", "%23")
	}
	if err := uri.Parse([]byte(spelt)); err != nil {
		return "", fmt.Errorf("%q is not a URI: %w", text, err)
	}
	var a Address
	if a.Read(&uri); !s.Active() || a.Kind == Name {
		return spelt, nil
	}
	ownNumber, _ := number.Append(nil, &owner)
	home := s.locate(ownNumber)
	switch s.Normalize(&a, Origin{Home: &home, Identity: owner.Text, Domain: owner.Host}) {
	case Malformed:
		return "", fmt.Errorf("%q is neither a name nor a telephone number", text)
	case NoContext:
		return "", fmt.Errorf("no numbering profile has a context for %q under %s; write it with + and the country code", text, identity)
	case NoRule:
		return "", fmt.Errorf("%q is no service number and makes no international one; write it with + and the country code", text)
	}
	return string(a.AppendTo(nil)), nil
}
