package store

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

// files shows the PBX files that the configuration in force was loaded with.
type files struct {
	db   *DB
	node *state.Node
}

// OpenFiles returns the source of a node whose PBXs are in files.
func OpenFiles(db *DB, node *state.Node) (Source, error) {
	pbxs := node.Config().PBXs
	return files{db, node}, db.keepTokens(func(id string) bool { return pbxs.ByID(id) != nil })
}

func shelfOfFiles(cfg *config.Node) shelf {
	return func(from string) iter.Seq2[string, []byte] {
		return func(yield func(string, []byte) bool) {
			first, _ := slices.BinarySearchFunc(cfg.Written, from, func(w config.WrittenPBX, id string) int { return strings.Compare(w.ID, id) })
			for _, w := range cfg.Written[first:] {
				if !yield(w.ID, w.JSON) {
					return
				}
			}
		}
	}
}

func (f files) Get(_ context.Context, id string) (Record, error) {
	return shelfOfFiles(f.node.Config()).get(id)
}

func (f files) List(_ context.Context, query Query) ([]Record, string, error) {
	cfg := f.node.Config()
	return shelfOfFiles(cfg).list(query, cfg.PBXs)
}

func (f files) Apply(context.Context, []Change, bool) ([]Version, error) {
	return nil, fmt.Errorf(`%w, since profiles.source is files; edit the files and reload, or use "source: embedded"`, ErrReadOnly)
}

func (f files) Reconfigure(next *config.Node) error {
	before := f.node.Config().PBXs
	if err := f.db.keepTokens(func(id string) bool { return before.ByID(id) != nil && next.PBXs.ByID(id) != nil }); err != nil {
		return err
	}
	f.node.SetConfig(next)
	return nil
}

func (files) Unserved() []Fault { return nil }
