package admin

// Explain is what the routes of this file need of the node.
type Explain struct{}

var explainRoutes []route
