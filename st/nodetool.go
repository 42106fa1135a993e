package st

import "github.com/trunkline-sip/trunkline/st/internal/nodetool"

// NodeTool has a method for each of the commands status, calls, routes and reload, which prints its result.
type NodeTool = nodetool.Tool

// NodeToolOptions are the streams and flags of a [NodeTool].
type NodeToolOptions = nodetool.Options

// A [NodeTool] wraps these when it has done its work, but the node is not as it should be.
var (
	// ErrNotInService is a node that is locked or shutting down.
	ErrNotInService = nodetool.ErrNotInService
	// ErrNeedsAttention is a node that has an alarm, or needs a restart.
	ErrNeedsAttention = nodetool.ErrNeedsAttention
)

// NodeTool returns a tool for the client's node.
func (c *Client) NodeTool(opts NodeToolOptions) *NodeTool { return nodetool.New(c.api, opts) }
