package st

import (
	"context"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
)

// history is the recent past of the node's traffic.
type history struct{}

func (n *Node) controlAPI() admin.Control { return admin.Control{} }

func (n *Node) keepHistory(context.Context) { _ = n.history }
