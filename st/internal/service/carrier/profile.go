package carrier

import "github.com/trunkline-sip/trunkline/st/internal/yamlfile"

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
	if c := s.named(name); c != nil {
		return c
	}
	if len(s.Carriers) == 0 {
		errs.Addf(field, "there is no carrier %q: the node file has no carrier_select.carriers", name)
		return nil
	}
	names := make([]string, len(s.Carriers))
	for i := range s.Carriers {
		names[i] = s.Carriers[i].Name
	}
	i, err := yamlfile.Choose(name, names...)
	if err != nil {
		errs.Addf(field, "carrier %v", err)
		return nil
	}
	return &s.Carriers[i]
}
