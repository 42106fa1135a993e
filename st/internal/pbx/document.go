// Package pbx describes the PBXs that a node serves. A [Document] is what an
// operator writes, [Compile] checks it and makes a [Profile] for the call
// path, and an [Index] finds the profile for a call.
package pbx

import (
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/service/barring"
	"github.com/trunkline-sip/trunkline/st/internal/service/carrier"
	"github.com/trunkline-sip/trunkline/st/internal/service/diversion"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/service/presentation"
	"github.com/trunkline-sip/trunkline/st/internal/service/private"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// FormatVersion is the latest version of a Document that is understood.
const FormatVersion = 1

// Document is a PBX as it is written. Its zero values are the defaults, and
// Compile makes every check, so it does not matter where it was read from.
type Document struct {
	ID             string          `yaml:"id"`
	Identity       string          `yaml:"identity"`
	Mode           string          `yaml:"mode"`
	Domain         string          `yaml:"domain"`
	MainNumber     string          `yaml:"main_number"`
	Numbers        []string        `yaml:"numbers"`
	CallerIdentity string          `yaml:"caller_identity"`
	Blocked        bool            `yaml:"blocked"`
	Sources        []string        `yaml:"sources"`
	CallsPerSecond int             `yaml:"calls_per_second"`
	Headers        HeadersDocument `yaml:"headers"`
	Routes         []RouteDocument `yaml:"routes"`
	Trusted        bool            `yaml:"trusted"`
	MCID           bool            `yaml:"mcid"`

	Home         numbering.Document    `yaml:"numbering"`
	Admission    admission.Document    `yaml:"admission"`
	Carrier      carrier.Document      `yaml:"carrier"`
	Barring      barring.Document      `yaml:"barring"`
	Diversion    diversion.Document    `yaml:"diversion"`
	Presentation presentation.Document `yaml:"presentation"`
	Private      private.Document      `yaml:"private_network"`

	AdviceOfCharge []string `yaml:"advice_of_charge"`
}

// HeadersDocument lists the changes to headers in each direction.
type HeadersDocument struct {
	ToPBX   HeaderRulesDocument `yaml:"to_pbx"`
	FromPBX HeaderRulesDocument `yaml:"from_pbx"`
}

// HeaderRulesDocument lists names to drop, and "Name: value" lines to add.
type HeaderRulesDocument struct {
	Drop []string `yaml:"drop"`
	Add  []string `yaml:"add"`
}

// RouteDocument is one way to reach a PBX.
type RouteDocument struct {
	ID       string   `yaml:"id"`
	Identity string   `yaml:"identity"`
	Via      []string `yaml:"via"`
	Standby  bool     `yaml:"standby"`
	Blocked  bool     `yaml:"blocked"`
}

// Read decodes and compiles a document, and records its faults in it. It
// returns nil if the document is no PBX at all; see Compile for the rest.
func Read(from *yamlfile.Document, nodeDomain string, services *Services) (*Profile, *Document) {
	var doc Document
	if !from.Decode(&doc, FormatVersion) {
		return nil, nil
	}
	p, errs := Compile(&doc, nodeDomain, services)
	from.Report(errs)
	return p, &doc
}
