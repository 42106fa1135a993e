package st

import (
	"net/http"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/cai3g"
	"github.com/trunkline-sip/trunkline/st/internal/pbxtool"
)

// PBXTool has a method for each subcommand of "trunkline pbx", which prints its result.
type PBXTool = pbxtool.Tool

// PBXToolOptions are the streams and flags of a [PBXTool].
type PBXToolOptions = pbxtool.Options

// PBXTool returns a tool for the PBXs of the client's node.
func (c *Client) PBXTool(opts PBXToolOptions) *PBXTool { return pbxtool.New(c.api, opts) }

func (n *Node) newCAI3G(authenticate admin.Authenticator) http.Handler {
	return cai3g.New(n.hss.withIndex(n.profiles.audited), n.state.Config, authenticate)
}
