package carrier

import (
	"fmt"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Document is a PBX file's carrier section.
type Document struct {
	Select    bool              `yaml:"select"`
	Preselect PreselectDocument `yaml:"preselect"`
}

// PreselectDocument names the carriers of calls that are dialled with no code.
type PreselectDocument struct {
	Local  string `yaml:"local"`
	Remote string `yaml:"remote"`
}

// Profile is a compiled Document.
type Profile struct {
	local, remote *Carrier
	mayDial       bool
}

// CompileProfile checks a PBX's section. The errors name their fields from the top of the document.
func (s *Settings) CompileProfile(doc *Document) (p Profile, errs yamlfile.Errors) {
	p.mayDial = doc.Select
	p.local = s.resolve("carrier.preselect.local", doc.Preselect.Local, &errs)
	p.remote = s.resolve("carrier.preselect.remote", doc.Preselect.Remote, &errs)
	return p, errs
}

func (s *Settings) resolve(field, name string, errs *yamlfile.Errors) *Carrier {
	if name == "" {
		return nil
	}
	c, err := s.named(name)
	if err != nil {
		errs.Addf(field, "%v", err)
	}
	return c
}

// Name returns a carrier's name as the node file spells it.
func (s *Settings) Name(typed string) (string, error) {
	c, err := s.named(typed)
	if err != nil {
		return "", err
	}
	return c.Name, nil
}

func (s *Settings) named(typed string) (*Carrier, error) {
	if len(s.Carriers) == 0 {
		return nil, fmt.Errorf("there is no carrier %q: the node file has no carrier_select.carriers", typed)
	}
	for i := range s.Carriers { // as each of 100,000 PBXs may ask, without making a list
		if s.Carriers[i].Name == typed {
			return &s.Carriers[i], nil
		}
	}
	names := make([]string, len(s.Carriers))
	for i := range s.Carriers {
		names[i] = s.Carriers[i].Name
	}
	i, err := yamlfile.Choose(typed, names...)
	if err != nil {
		return nil, fmt.Errorf("carrier %w", err)
	}
	return &s.Carriers[i], nil
}
