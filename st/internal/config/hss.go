package config

import (
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/sh"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// HSS holds the settings of the store that is reached over Sh.
type HSS struct {
	Peers              []diameter.Address `yaml:"peers"`
	Realm              DiameterName       `yaml:"realm"`
	ServiceIndication  string             `yaml:"service_indication"`
	ReferralIndication string             `yaml:"referral_indication"`
	Subscription       time.Duration      `yaml:"subscription" min:"2s" max:"720h"`
	MaxWait            time.Duration      `yaml:"max_wait" min:"10ms" max:"30s"`
	ConfirmNumbers     bool               `yaml:"confirm_numbers"`
	Cache              HSSCache           `yaml:"cache"`
}

// HSSCache bounds what is remembered of the HSS's answers.
type HSSCache struct {
	Size           int           `yaml:"size" min:"1" max:"10000000"`
	Expiry         time.Duration `yaml:"expiry" min:"1s" max:"720h"`
	NegativeExpiry time.Duration `yaml:"negative_expiry" min:"1s" max:"24h"`
}

// DefaultHSS returns the settings that a node has unless its file says otherwise.
func DefaultHSS() HSS {
	return HSS{
		ServiceIndication: "TrunklinePBX", ReferralIndication: "TrunklineReferral",
		Subscription: 24 * time.Hour, MaxWait: 4 * time.Second, ConfirmNumbers: true,
		Cache: HSSCache{Size: 100_000, Expiry: time.Hour, NegativeExpiry: 30 * time.Second},
	}
}

func (n *Node) checkHSS(doc *yamlfile.Document) {
	if n.Profiles.Source != SourceHSS {
		n.refuseUnusedHSS(doc)
		return
	}
	h := &n.HSS
	checkDiameterPeers(doc, "hss.peers", h.Peers)
	if err := sh.CheckIndication(h.ServiceIndication); err != nil {
		doc.Errorf("hss.service_indication", "%v", err)
	}
	if err := sh.CheckIndication(h.ReferralIndication); err != nil {
		doc.Errorf("hss.referral_indication", "%v", err)
	} else if h.ReferralIndication == h.ServiceIndication {
		doc.Errorf("hss.referral_indication", "is the same as hss.service_indication; each kind of document needs its own")
	}
}

func (n *Node) refuseUnusedHSS(doc *yamlfile.Document) {
	const cause = `is read only with "source: hss"; write that in profiles, or remove this section`
	if doc.Refused("profiles.source") {
		return
	}
	if len(yamlfile.Changed(new(DefaultHSS()), &n.HSS)) > 0 {
		doc.Errorf("hss", cause)
	}
}
