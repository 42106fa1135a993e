package store

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

// maxNamed keeps a setting that breaks every PBX from filling the log.
const maxNamed = 50

// embedded keeps PBXs in the DB.
type embedded struct {
	db   *DB
	node *state.Node

	changing sync.Mutex // orders changes and reloads
	// reserved holds what the unserved PBXs claim, so that no other takes it before they are mended.
	reserved *pbx.Index
	unserved atomic.Pointer[[]Fault]
}

// OpenEmbedded compiles the PBXs in db, and publishes them in node.
func OpenEmbedded(db *DB, node *state.Node) (Source, error) {
	all, err := db.compileAll(node.Config())
	if err != nil {
		return nil, err
	}
	err = db.keepTokens(func(id string) bool { return all.served.ByID(id) != nil || hasFault(all.unserved, id) })
	if err != nil {
		return nil, err
	}
	e := &embedded{db: db, node: node, reserved: all.reserved}
	e.unserved.Store(&all.unserved)
	node.SetPBXs(all.served)
	return e, nil
}

func shelfOfDB(tx *bbolt.Tx) shelf {
	return func(from string) iter.Seq2[string, []byte] {
		return func(yield func(string, []byte) bool) {
			cursor := tx.Bucket(pbxBucket).Cursor()
			for id, encoded := cursor.Seek([]byte(from)); id != nil && yield(string(id), encoded); {
				id, encoded = cursor.Next()
			}
		}
	}
}

func (e *embedded) Get(_ context.Context, id string) (record Record, err error) {
	err = e.db.view(func(tx *bbolt.Tx) error {
		record, err = shelfOfDB(tx).get(id)
		return err
	})
	return record, err
}

func (e *embedded) List(_ context.Context, query Query) (records []Record, next string, err error) {
	err = e.db.view(func(tx *bbolt.Tx) error {
		records, next, err = shelfOfDB(tx).list(query, e.node.Config().PBXs)
		return err
	})
	return records, next, err
}

func (e *embedded) Unserved() []Fault { return *e.unserved.Load() }

func (e *embedded) Reconfigure(next *config.Node) error {
	e.changing.Lock()
	defer e.changing.Unlock()
	if next.ReusePBXs(e.node.Config()) {
		e.node.SetConfig(next)
		return nil
	}
	all, err := e.db.compileAll(next)
	if err != nil {
		return err
	}
	if broken := slices.DeleteFunc(slices.Clone(all.unserved), func(f Fault) bool { return hasFault(e.Unserved(), f.ID) }); len(broken) > 0 {
		return fmt.Errorf("the new settings would break stored PBXs; change these first:\n%w", Summary(broken))
	}
	next.PBXs, e.reserved = all.served, all.reserved
	e.unserved.Store(&all.unserved)
	e.node.SetConfig(next)
	return nil
}

// Summary returns an error with a line for each of the first faults.
func Summary(faults []Fault) error {
	if extra := len(faults) - maxNamed; extra > 0 {
		faults = append(faults[:maxNamed:maxNamed], Fault{Cause: fmt.Sprintf("and %d more PBXs", extra)})
	}
	return &Invalid{faults}
}
