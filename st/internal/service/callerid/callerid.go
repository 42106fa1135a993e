// Package callerid makes sure that a PBX asserts only identities of its own,
// as a caller (TS 24.525 §6.2.6.2.1) and as a callee (§6.2.6.2.2).
package callerid

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

var foreignCaller = &b2bua.Refusal{
	Status: parser.StatusForbidden, Cause: "caller_identity", Text: "Caller is outside the number series of the PBX",
}

// Site is a PBX among the others, which may hold more specific parts of its series.
type Site struct {
	PBX    *pbx.Profile
	All    *pbx.Index
	Domain string // of the identities that we assert
}

// Checker holds the scratch space of one shard.
type Checker struct {
	address parser.Address
	text    []byte
}

// Assert gives an initial request from a PBX an asserted identity of that
// PBX's own. It does so even when it returns a refusal, which an emergency call ignores.
func (c *Checker) Assert(req *parser.Message, site Site) *b2bua.Refusal {
	if c.supply(req, req.From.Text, site) && site.PBX.CallerIdentity == pbx.Reject {
		return foreignCaller
	}
	return nil
}

// AssertConnected is Assert for a PBX's 18x or 2xx to an initial request, which cannot be refused.
func (c *Checker) AssertConnected(resp *parser.Message, site Site) { c.supply(resp, nil, site) }

// supply leaves a message with an identity of the PBX's own, and reports
// whether the PBX had named another, or none.
func (c *Checker) supply(m *parser.Message, from []byte, site Site) (foreign bool) {
	foreign = c.Screen(m, site)
	if !m.Has(parser.HeaderPAssertedIdentity) {
		// A plain PBX says who calls in P-Preferred-Identity or only in From (TS 24.525 §6.1.4.2).
		if foreign || !c.adopt(m, m.First(parser.HeaderPPreferredIdentity), site) && !c.adopt(m, from, site) {
			foreign = true
			c.assert(m, nil, site.PBX.MainNumber, site)
		}
	}
	if site.PBX.CallerIdentity != pbx.Trust {
		m.Remove(parser.HeaderPPreferredIdentity) // RFC 3325 §6
	}
	return foreign
}

// Replace is Screen for a message that must not be left without an identity if it had one.
func (c *Checker) Replace(m *parser.Message, site Site) {
	if c.Screen(m, site) && !m.Has(parser.HeaderPAssertedIdentity) {
		c.assert(m, nil, site.PBX.MainNumber, site)
	}
}

// Screen removes from any message of a PBX's the asserted identities that are
// not its own, and reports whether there were any.
func (c *Checker) Screen(m *parser.Message, site Site) (foreign bool) {
	if site.PBX.CallerIdentity == pbx.Trust {
		return false
	}
	for at, list := range m.Values(parser.HeaderPAssertedIdentity) {
		own, changed := c.text[:0], len(list) == 0
		for len(list) > 0 {
			var identity []byte
			if identity, list = parser.CutItem(list); !c.owns(identity, site) {
				changed, foreign = true, true
				continue
			}
			if len(own) > 0 {
				own = append(own, ", "...)
			}
			own = append(own, identity...)
		}
		if c.text = own; len(own) == 0 {
			m.RemoveAt(at)
		} else if changed {
			m.SetAt(at, own)
		}
	}
	return foreign
}

// owns leaves the identity in c.address.
func (c *Checker) owns(identity []byte, site Site) bool {
	if len(identity) == 0 || c.address.Parse(identity) != nil {
		return false
	}
	for _, char := range c.address.URI.User {
		if char == '!' { // a wildcard names a series, and nobody in it
			return false
		}
	}
	owner := site.All.ByURI(&c.address.URI)
	return owner != nil && owner.ID == site.PBX.ID // a call that has moved may hold a copy of the profile
}

// adopt asserts an identity if it is one of the PBX's numbers.
func (c *Checker) adopt(m *parser.Message, identity []byte, site Site) bool {
	if !c.owns(identity, site) {
		return false
	}
	var room [number.MaxLen]byte
	digits, isNumber := number.Append(room[:0], &c.address.URI)
	if isNumber {
		c.assert(m, c.address.Display, digits, site)
	}
	return isNumber
}

func (c *Checker) assert(m *parser.Message, display, digits []byte, site Site) {
	if c.text = append(c.text[:0], display...); len(display) > 0 {
		c.text = append(c.text, ' ')
	}
	c.text = append(append(append(c.text, "<sip:"...), digits...), '@')
	c.text = append(append(c.text, site.Domain...), ";user=phone>"...)
	m.Add(parser.HeaderPAssertedIdentity, c.text)
}
