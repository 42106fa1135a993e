// Package schemas holds the published XML schemas, so that a node serves the very files that the manual names.
package schemas

import "embed"

// Files are the schemas of the service document.
//
//go:embed *.xsd
var Files embed.FS
