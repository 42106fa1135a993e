package st

import (
	"cmp"
	"runtime/debug"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/starter"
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

// Starter describes a first trunk. What is left empty gets an example that
// stays on loopback. Each address is an IP address with an optional port.
type Starter struct {
	// Domain is the node's SIP domain.
	Domain string
	// Listen is the address on which the node takes SIP.
	Listen string
	// Transit is the address of the carrier's side.
	Transit string
	// PBXNumber and PBXAddress are the main number and the address of the one PBX.
	PBXNumber, PBXAddress string
}

// Write makes a commented node file and PBX file in dir, and returns their
// paths in that order. It writes neither if one exists or would have a fault.
func (s Starter) Write(dir string) ([]string, error) { return starter.Write(dir, starter.Options(s)) }
