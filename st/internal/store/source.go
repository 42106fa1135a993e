package store

import "github.com/trunkline-sip/trunkline/st/internal/config"

// Source is a Store as the node that serves its PBXs sees it.
type Source interface {
	Store
	// Reconfigure publishes a reloaded configuration, with the PBXs compiled
	// for it. After an error nothing has changed.
	Reconfigure(next *config.Node) error
	// Unserved returns a fault for each PBX that is kept but that the settings
	// do not allow, in the order of ids.
	Unserved() []Fault
}
