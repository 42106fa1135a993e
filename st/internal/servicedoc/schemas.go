package servicedoc

import "embed"

//go:embed schemas/*.xsd
var schemaFiles embed.FS

// Schema returns one of the published XML schemas, such as pbx.xsd.
func Schema(name string) ([]byte, error) { return schemaFiles.ReadFile("schemas/" + name) }
