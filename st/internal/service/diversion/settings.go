// Package diversion is to be described.
package diversion

import "github.com/trunkline-sip/trunkline/st/internal/yamlfile"

// Settings is the node file's diversion section.
type Settings struct {
	Enabled bool `yaml:"enabled"`
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings { return Settings{Enabled: true} }

// Compile checks the settings and readies them for the call path.
func (s *Settings) Compile() yamlfile.Errors { return nil }

// Document is a PBX file's diversion section.
type Document struct {
	Placeholder string `yaml:"placeholder"`
}

// Profile is a compiled Document.
type Profile struct{}

// CompileProfile checks a PBX's section. The errors name their fields from the top of the document.
func (s *Settings) CompileProfile(doc *Document) (Profile, yamlfile.Errors) { return Profile{}, nil }
