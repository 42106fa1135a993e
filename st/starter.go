package st

import "github.com/trunkline-sip/trunkline/st/internal/starter"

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
