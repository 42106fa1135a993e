package admin

// Control is what the routes of this file need of the node.
type Control struct{}

var controlRoutes []route
