package audit

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// Store is a store whose changes are in the log before they are acknowledged.
type Store struct {
	store.Store
	log *Log

	changing sync.Mutex // so that what is read before a change is what it replaces
	stopped  bool

	created, updated, deleted atomic.Uint64
}

// Wrap returns inner, audited in log.
func Wrap(inner store.Store, log *Log) *Store { return &Store{Store: inner, log: log} }

// Apply logs each change that made a difference.
func (s *Store) Apply(ctx context.Context, changes []store.Change, dryRun bool) ([]store.Version, error) {
	if dryRun {
		return s.Store.Apply(ctx, changes, true)
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.stopped {
		return nil, fmt.Errorf("%w: the node is stopping", store.ErrUnavailable)
	}
	before := make([]*store.Record, len(changes))
	for i, change := range changes {
		switch record, err := s.Get(ctx, change.ID); {
		case err == nil:
			before[i] = &record
		case errors.Is(err, store.ErrUnreadable):
			before[i] = &store.Record{Version: "unreadable"} // it differs from whatever follows
		case !errors.Is(err, store.ErrNotFound):
			return nil, err
		}
	}
	versions, err := s.Store.Apply(ctx, changes, false)
	if err != nil {
		return nil, err
	}
	return versions, s.log.recordAll(ctx, func(yield func(Entry) bool) {
		writing := true // the rest are still counted
		for i, change := range changes {
			if entry, differs := s.entry(before[i], change, versions[i]); differs && writing {
				writing = yield(entry)
			}
		}
	})
}

func (s *Store) entry(before *store.Record, change store.Change, version store.Version) (entry Entry, differs bool) {
	var from, to pbx.Document
	switch {
	case before == nil && change.Document == nil, before != nil && before.Version == version:
		return entry, false
	case before == nil:
		entry.Action, to = Create, store.Tidy(*change.Document)
		s.created.Add(1)
	case change.Document == nil:
		entry.Action, from = Delete, before.Document
		s.deleted.Add(1)
	default:
		entry.Action, from, to = Update, before.Document, store.Tidy(*change.Document)
		s.updated.Add(1)
	}
	from.ID, to.ID = "", ""
	entry.PBX, entry.Changes = change.ID, differences(&from, &to)
	return entry, true
}

// Counts returns how many PBXs have had each action.
func (s *Store) Counts() map[string]uint64 {
	return map[string]uint64{string(Create): s.created.Load(), string(Update): s.updated.Load(), string(Delete): s.deleted.Load()}
}

// Stop waits until a change in progress is in the log, and refuses any more.
func (s *Store) Stop() {
	s.changing.Lock()
	defer s.changing.Unlock()
	s.stopped = true
}
