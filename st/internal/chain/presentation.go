package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

type identityScratch struct{}

type identityState struct{}

func (p *Policy) restrictCaller(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) presentCaller(c *call, req *parser.Message) *b2bua.Refusal { return nil }

func (p *Policy) presentLater(c *call, crossing b2bua.Crossing) *b2bua.Refusal { return nil }

func (p *Policy) annotateRestriction(c *call, status parser.Status, headers []byte) []byte {
	return headers
}

// withheldFromPBX reports whether the caller of a terminating request, as it came, is anonymous to the PBX:
// it asked for privacy (id, header or user) and the PBX has no override, or the PBX has no OIP.
func (c *call) withheldFromPBX(req *parser.Message) bool {
	return c.pbx.Presentation.CallerWithheld(req)
}

// callerRestricted reports whether the caller of a terminating request, as it came, has asked for privacy
// that the PBX may not override.
func (c *call) callerRestricted(req *parser.Message) bool {
	return c.pbx.Presentation.CallerRestricted(req)
}

// hasOIR and hasTIR report whether the PBX's identity is withheld when nobody asks otherwise.
func (c *call) hasOIR() bool { return c.pbx.Presentation.HasOIR() }

func (c *call) hasTIR() bool { return c.pbx.Presentation.HasTIR() }
