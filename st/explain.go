package st

import "github.com/trunkline-sip/trunkline/st/internal/admin"

func (n *Node) explainAPI() admin.Explain { return admin.Explain{} }
