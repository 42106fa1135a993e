// Package barring decides whether a request may reach a PBX or leave it: communication barring and
// anonymous communication rejection (TS 24.525 §6.1.6.4, §6.1.6.5).
//
// The node's [Settings] hold the operator's lists and categories, and a PBX's [Profile] holds its
// programs and rules. A [Checker] takes a request through both, in their order of precedence.
package barring

import "github.com/trunkline-sip/trunkline/st/internal/yamlfile"

// Settings is the node file's barring section.
type Settings struct {
	Enabled         bool  `yaml:"enabled"`
	RejectAnonymous bool  `yaml:"reject_anonymous"`
	Incoming        Lists `yaml:"incoming"`
	Outgoing        Lists `yaml:"outgoing"`
	Diversion       struct {
		BlackList []string `yaml:"black_list"`
	} `yaml:"diversion"`
	Categories map[string]Group `yaml:"categories"`
	LocalAreas []LocalArea      `yaml:"local_areas"`
	NANP       NANP             `yaml:"nanp"`

	incoming, outgoing lists
	diversion          blackList
	categories         map[string]category // by categoryKey
	geography          geography
}

// Lists are the operator's lists for one direction.
type Lists struct {
	BlackList []string `yaml:"black_list"`
	WhiteList Group    `yaml:"white_list"`
}

// Group is a white list or a category: numbers by their leading digits, and names by their domain.
type Group struct {
	Numbers []string `yaml:"numbers"`
	Except  []string `yaml:"except"`
	Domains []string `yaml:"domains"`
}

// LocalArea says which numbers are a local call from which.
type LocalArea struct {
	From []string `yaml:"from,required"`
	To   []string `yaml:"to,required"`
}

// NANP describes the North American Numbering Plan, whose countries share the code +1.
type NANP struct {
	ForeignAreaCodes []string `yaml:"foreign_area_codes"`
	LATAs            []LATA   `yaml:"latas"`
}

// LATA is a local access and transport area.
type LATA struct {
	Name    string   `yaml:"name,required"`
	Numbers []string `yaml:"numbers,required"`
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings { return Settings{Enabled: true} }

// compiler gathers the faults of one section while it is compiled.
type compiler struct{ yamlfile.Errors }

// Compile checks the settings and readies them for the call path.
func (s *Settings) Compile() yamlfile.Errors {
	var c compiler
	s.incoming = c.lists("barring.incoming", &s.Incoming)
	s.outgoing = c.lists("barring.outgoing", &s.Outgoing)
	s.diversion = c.blackList("barring.diversion.black_list", s.Diversion.BlackList)
	s.categories = c.categories("barring.categories", s.Categories)
	s.geography = c.geography(s.LocalAreas, &s.NANP)
	return c.Errors
}

// each hands over the entries of a list, and records the faults that are found in them.
func (c *compiler) each(field string, entries []string, add func(entry string) error) {
	for i, entry := range entries {
		if err := add(entry); err != nil {
			c.Addf(yamlfile.Item(field, i), "%v", err)
		}
	}
}
