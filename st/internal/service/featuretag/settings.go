// Package featuretag is to be described.
package featuretag

import "github.com/trunkline-sip/trunkline/st/internal/yamlfile"

// Settings is the node file's feature_tags section.
type Settings struct {
	Enabled bool `yaml:"enabled"`
}

// Defaults returns the settings of a node file without the section.
func Defaults() Settings { return Settings{Enabled: true} }

// Compile checks the settings and readies them for the call path.
func (s *Settings) Compile() yamlfile.Errors { return nil }
