package store

import (
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// What a store that keeps its PBXs elsewhere shares with the embedded one.

// Check makes the checks of Apply that need only the configuration and its index.
// It returns the changes in their order, each with its document as it is to be stored.
func Check(changes []Change, cfg *config.Node) ([]Change, []Fault) {
	p, _ := newPlan(changes)
	p.compile(cfg)
	p.index(cfg.PBXs)
	if len(p.faults) > 0 {
		return nil, p.sortedFaults()
	}
	checked := slices.Clone(changes)
	for _, s := range p.steps {
		if s.encoded != nil {
			doc, _ := decode(s.encoded)
			checked[s.position].Document = &doc
		}
	}
	return checked, nil
}

// ContentVersion returns a version that depends on the document alone.
func ContentVersion(doc *pbx.Document) Version { return versionOf(yamlfile.EncodeJSON(doc)) }

// RevokeTokens ends the token of each PBX that is gone, with one write to the disk.
func (db *DB) RevokeTokens(gone func(id string) bool) error {
	return db.keepTokens(func(id string) bool { return !gone(id) })
}
