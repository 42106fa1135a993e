package st

import "github.com/trunkline-sip/trunkline/st/internal/admin"

func (n *Node) traceAPI() admin.Trace { return admin.Trace{} }
