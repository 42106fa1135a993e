package store

import (
	"fmt"
	"slices"
	"strings"

	"go.etcd.io/bbolt"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// compiled is every stored PBX, compiled for one configuration.
type compiled struct {
	served   *pbx.Index
	reserved *pbx.Index // the parts of the others that are right
	unserved []Fault    // the first fault of each of those, in the order of ids
}

func (db *DB) compileAll(cfg *config.Node) (all compiled, err error) {
	var sound, faulty []*pbx.Profile
	read := func(tx *bbolt.Tx) error {
		for id, encoded := range shelfOfDB(tx)("") {
			doc, errs := decode(encoded)
			if len(errs) > 0 {
				return fmt.Errorf("%s is damaged, or was written by a newer Trunkline: %w", db.path, about(id, errs[0]))
			}
			if p, errs := pbx.Compile(&doc, string(cfg.Domain), &cfg.Services); len(errs) == 0 {
				sound = append(sound, p)
			} else {
				faulty = append(faulty, p)
				all.unserved = append(all.unserved, Fault{ID: id, Field: errs[0].Field, Cause: errs[0].Cause})
			}
		}
		return nil
	}
	if err := db.guard(func() error { return db.view(read) }); err != nil {
		return all, err
	}
	var losers []pbx.Conflict
	all.served, losers = indexWithoutConflicts(sound)
	for _, c := range losers {
		all.unserved = append(all.unserved, Fault{ID: c.PBX.ID, Field: c.Field, Cause: c.Cause, Conflict: true})
		faulty = append(faulty, c.PBX)
	}
	all.reserved, _ = indexWithoutConflicts(faulty)
	slices.SortFunc(all.unserved, func(a, b Fault) int { return strings.Compare(a.ID, b.ID) })
	return all, nil
}

// indexWithoutConflicts leaves out the later PBX of each conflict, and returns one conflict for each.
func indexWithoutConflicts(profiles []*pbx.Profile) (index *pbx.Index, losers []pbx.Conflict) {
	lost := map[*pbx.Profile]bool{}
	for {
		index, conflicts := pbx.NewIndex(profiles)
		if index != nil {
			return index, losers
		}
		for _, c := range conflicts {
			if !lost[c.PBX] {
				lost[c.PBX], losers = true, append(losers, c)
			}
		}
		profiles = slices.DeleteFunc(profiles, func(p *pbx.Profile) bool { return lost[p] })
	}
}

// hasFault searches faults that are in the order of ids.
func hasFault(faults []Fault, id string) bool {
	_, found := slices.BinarySearchFunc(faults, id, func(f Fault, id string) int { return strings.Compare(f.ID, id) })
	return found
}
