package config

import (
	"crypto/tls"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const maxDiameterPeers = 16

// Diameter is the node's identity and timers, for every Diameter application.
type Diameter struct {
	Host           DiameterName  `yaml:"host"`
	Realm          DiameterName  `yaml:"realm"`
	Watchdog       time.Duration `yaml:"watchdog" min:"6s" max:"1h"` // RFC 3539 §3.4.1
	RequestTimeout time.Duration `yaml:"request_timeout" min:"10ms" max:"1m"`
	TLS            DiameterTLS   `yaml:"tls"`
}

// DiameterTLS names the files for tls:// peers, as they were written.
type DiameterTLS struct {
	Certificate string `yaml:"certificate"`
	Key         string `yaml:"key"`
	CA          string `yaml:"ca"`

	Config *tls.Config
}

// DiameterName is a host or a realm.
type DiameterName string

// UnmarshalText reads a domain name.
func (n *DiameterName) UnmarshalText(text []byte) error {
	*n = DiameterName(text)
	return diameter.CheckName(string(text))
}

func defaultDiameter() Diameter {
	return Diameter{Watchdog: 30 * time.Second, RequestTimeout: time.Second}
}

func (n *Node) loadDiameter(f files, doc *yamlfile.Document) {
	peers := slices.Concat(n.Charging.Peers, n.MCID.Peers)
	switch {
	case n.Profiles.Source == SourceHSS:
		n.Diameter.load(f, doc, append(peers, n.HSS.Peers...))
	case len(peers) > 0:
		n.Diameter.load(f, doc, peers)
	case slices.ContainsFunc([]string{"profiles.source", "charging.peers", "mcid.peers"}, doc.Refused):
	case len(yamlfile.Changed(new(defaultDiameter()), &n.Diameter)) > 0:
		doc.Errorf("diameter", `is read only with "source: hss" in profiles, charging.peers or mcid.peers; write one of them, or remove this section`)
	}
}

// load checks the section for the peers of all applications, and reads its files.
func (d *Diameter) load(f files, doc *yamlfile.Document, peers []diameter.Address) {
	if d.Host == "" {
		doc.Errorf("diameter.host", "is required: the node's name to its Diameter peers, such as st1.ims.example")
	}
	if d.Realm == "" {
		doc.Errorf("diameter.realm", "is required: the node's Diameter realm, such as ims.example")
	}
	if d.TLS != (DiameterTLS{}) && len(peers) > 0 && !slices.ContainsFunc(peers, func(p diameter.Address) bool { return p.TLS }) {
		doc.Errorf("diameter.tls", "is read only for a tls:// peer, and there is none")
	}
	d.TLS.Config = f.clientTLS(doc, "diameter.tls", d.TLS.CA, d.TLS.Certificate, d.TLS.Key)
}

func checkDiameterPeers(doc *yamlfile.Document, field string, peers []diameter.Address) {
	switch {
	case len(peers) == 0:
		doc.Errorf(field, "is required: addresses such as tcp://hss.ims.example:3868, in order of preference")
	case len(peers) > maxDiameterPeers:
		doc.Errorf(field, "has %d items; the most is %d", len(peers), maxDiameterPeers)
	default:
		for i, peer := range peers {
			if slices.Contains(peers[:i], peer) {
				doc.Errorf(yamlfile.Item(field, i), "%v is a duplicate", peer)
			}
		}
	}
}
