package private

import "github.com/trunkline-sip/trunkline/dialog/pack"

// Code writes or reads what an answered call needs of the profile, which is the network's name.
func (p *Profile) Code(c *pack.Coder) {
	var domain []byte
	if p.network != nil {
		domain = p.network.domain
	}
	if c.Bytes(&domain); c.Reading() && domain != nil {
		p.network = &network{domain: domain}
	}
}
