package st

import (
	"fmt"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// openDiameter makes the one identity that Sh and Rf share, if either is in use. It connects to nothing yet.
func (n *Node) openDiameter() (err error) {
	settings := n.started.Diameter
	if settings.Host == "" {
		return nil
	}
	n.diameter, err = diameter.NewNode(diameter.Config{
		Identity: diameter.Identity{Host: string(settings.Host), Realm: string(settings.Realm)},
		TLS:      settings.TLS.Config, Watchdog: settings.Watchdog, Log: n.log,
	})
	if err != nil {
		return fmt.Errorf("diameter: %w", err)
	}
	return nil
}

// startPeers connects to the Diameter peers, and starts on the records.
func (n *Node) startPeers() {
	if n.diameter != nil {
		n.diameter.Start()
	}
	if n.records.recorder != nil {
		n.records.recorder.Start()
	}
}

// closePeers must follow the loops, whose last calls still have records to send.
func (n *Node) closePeers() (err error) {
	if n.records.recorder != nil {
		err = n.records.recorder.Close()
	}
	if n.diameter != nil {
		n.diameter.Close()
	}
	return err
}
