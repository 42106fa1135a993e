package pbx

import (
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
	"github.com/trunkline-sip/trunkline/st/internal/service/aoc"
	"github.com/trunkline-sip/trunkline/st/internal/service/barring"
	"github.com/trunkline-sip/trunkline/st/internal/service/carrier"
	"github.com/trunkline-sip/trunkline/st/internal/service/diversion"
	"github.com/trunkline-sip/trunkline/st/internal/service/featuretag"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/service/presentation"
	"github.com/trunkline-sip/trunkline/st/internal/service/private"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Services holds the node's settings for each service, which profiles are compiled against.
type Services struct {
	FeatureTags     featuretag.Settings   `yaml:"feature_tags"`
	Numbering       numbering.Settings    `yaml:"numbering"`
	Admission       admission.Settings    `yaml:"admission"`
	CarrierSelect   carrier.Settings      `yaml:"carrier_select"`
	Barring         barring.Settings      `yaml:"barring"`
	Diversion       diversion.Settings    `yaml:"diversion"`
	Identity        presentation.Settings `yaml:"identity"`
	PrivateNetworks private.Settings      `yaml:"private_networks"`
	Announcements   announcement.Settings `yaml:"announcements"`
	AdviceOfCharge  aoc.Settings          `yaml:"advice_of_charge"`
}

// DefaultServices returns the settings of a node file that has none.
func DefaultServices() Services {
	return Services{
		FeatureTags:     featuretag.Defaults(),
		Numbering:       numbering.Defaults(),
		Admission:       admission.Defaults(),
		CarrierSelect:   carrier.Defaults(),
		Barring:         barring.Defaults(),
		Diversion:       diversion.Defaults(),
		Identity:        presentation.Defaults(),
		PrivateNetworks: private.Defaults(),
		Announcements:   announcement.Defaults(),
		AdviceOfCharge:  aoc.Defaults(),
	}
}

// Compile checks the settings and readies them for the call path.
func (s *Services) Compile() (errs yamlfile.Errors) {
	for _, compile := range []func() yamlfile.Errors{
		s.FeatureTags.Compile,
		s.Numbering.Compile,
		s.Admission.Compile,
		s.CarrierSelect.Compile,
		s.Barring.Compile,
		s.Diversion.Compile,
		s.Identity.Compile,
		s.PrivateNetworks.Compile,
		func() yamlfile.Errors { return s.Announcements.Compile(s.Barring.CategoryName) },
		s.AdviceOfCharge.Compile,
	} {
		errs = append(errs, compile()...)
	}
	return errs
}

func (c *compiler) services(doc *Document, s *Services) {
	var errs [8]yamlfile.Errors
	c.Home, errs[0] = s.Numbering.CompileProfile(&doc.Home, c.MainNumber)
	c.Admission, errs[1] = s.Admission.CompileProfile(&doc.Admission)
	c.Carrier, errs[2] = s.CarrierSelect.CompileProfile(&doc.Carrier)
	c.Barring, errs[3] = s.Barring.CompileProfile(&doc.Barring, barring.Site{Home: c.Home, MainNumber: c.MainNumber, Carrier: s.CarrierSelect.Name})
	c.Diversion, errs[4] = s.Diversion.CompileProfile(&doc.Diversion)
	c.Presentation, errs[5] = s.Identity.CompileProfile(&doc.Presentation)
	c.Private, errs[6] = s.PrivateNetworks.CompileProfile(&doc.Private)
	c.AdviceOfCharge, errs[7] = s.AdviceOfCharge.CompileProfile(doc.AdviceOfCharge)
	for _, found := range errs {
		c.errs = append(c.errs, found...)
	}
	c.announcements(doc, &s.Announcements)
}

// announcements checks the names that rules give.
func (c *compiler) announcements(doc *Document, s *announcement.Settings) {
	check := func(rule, name string) {
		if err := s.CheckName(name); err != nil {
			c.errs.Addf(rule+".announcement", "%v", err)
		}
	}
	for i := range doc.Barring.Incoming {
		check(yamlfile.Item("barring.incoming", i), doc.Barring.Incoming[i].Announcement)
	}
	for i := range doc.Barring.Outgoing {
		check(yamlfile.Item("barring.outgoing", i), doc.Barring.Outgoing[i].Announcement)
	}
	check("diversion.bulk_rerouting", doc.Diversion.BulkRerouting.Announcement)
	for i := range doc.Diversion.Rules {
		check(yamlfile.Item("diversion.rules", i), doc.Diversion.Rules[i].Announcement)
	}
}
