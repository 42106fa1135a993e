package presentation

import "github.com/trunkline-sip/trunkline/dialog/pack"

// A call's checkpoint holds these, so the values of their constants must not change.

// Code writes or reads the profile.
func (p *Profile) Code(c *pack.Coder) {
	pack.Enum(c, &p.oip, unsubscribed)
	pack.Enum(c, &p.tip, unsubscribed)
	for _, s := range [...]*subscription{&p.oir, &p.tir} {
		pack.Enum(c, &s.mode, defaultPresented)
		pack.Number(c, &s.level)
		c.Check(s.level&^privIdentity == 0)
	}
}

// Code writes or reads the view.
func (v *View) Code(c *pack.Coder) {
	pack.Enum(c, &v.access, unsubscribed)
	c.Bool(&v.trusted, &v.viaCSCF, &v.callee, &v.listed)
	pack.Number(c, &v.hidden)
	c.Check(v.hidden&^(privIdentity|privHistory) == 0)
}

// Code writes or reads the restriction.
func (r *Restriction) Code(c *pack.Coder) {
	pack.Number(c, &r.kept)
	c.Check(r.kept&^privIdentity == 0)
	c.Bool(&r.allowed)
}
