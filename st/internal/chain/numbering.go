package chain

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

type numberScratch struct{}

func (p *Policy) normalize(c *call, req *parser.Message) *b2bua.Refusal { return nil }

// normalized returns a URI as the call's PBX means it, with any carrier code taken off and its number
// normalized, or uri itself if that changes nothing or fails. The result is good until the next call.
func (p *Policy) normalized(c *call, uri *parser.URI) *parser.URI { return uri }
