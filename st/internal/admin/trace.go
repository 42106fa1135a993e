package admin

// Trace is what the routes of this file need of the node.
type Trace struct{}

var traceRoutes []route
