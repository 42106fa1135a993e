package st

import (
	"cmp"
	"runtime/debug"
	"strings"
)

const modulePath = "github.com/trunkline-sip/trunkline"

// version is set by the linker in a packaged build.
var version string

// Version returns Trunkline's version, such as 1.2.0: the one that it was
// packaged as, else the one that Go recorded for its module, else "devel".
func Version() string { return cmp.Or(version, moduleVersion(), "devel") }

func moduleVersion() string {
	build, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	for _, module := range append([]*debug.Module{&build.Main}, build.Deps...) {
		if module.Path == modulePath && module.Version != "(devel)" {
			return strings.TrimPrefix(module.Version, "v")
		}
	}
	return ""
}
