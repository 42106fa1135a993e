// Package store keeps the PBXs of a node. A [Store] is what provisioning reads
// and changes; it also keeps the index that calls use up to date.
package store

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Version names one content of a PBX. It is opaque, and fit for an entity tag (RFC 9110 §8.8.3).
type Version string

// Record is a stored PBX. Its Document is the caller's own.
type Record struct {
	Document pbx.Document
	Version  Version
}

// Change creates, replaces or deletes one PBX.
type Change struct {
	ID string
	// Document is nil to delete. Its id must be ID, or empty.
	Document *pbx.Document
	// IfVersion, unless it is empty, must be the version that is stored.
	IfVersion            Version
	MustBeNew, MustExist bool
}

// The sizes of a page.
const (
	DefaultLimit = 100
	MaxLimit     = 1000
)

// Query asks for a page of PBXs.
type Query struct {
	// After is the id that the page follows.
	After string
	// Limit is at most MaxLimit, and 0 for DefaultLimit.
	Limit int
	// Number, as a person types it, asks only for the PBX that its calls go to.
	Number string
}

// Store is a place where PBXs are kept. Its methods are safe for concurrent use.
type Store interface {
	Get(ctx context.Context, id string) (Record, error)
	// List returns a page in the order of ids, and the After of the next page, or "" if there is none.
	List(ctx context.Context, query Query) (records []Record, next string, err error)
	// Apply makes every change or none, and returns their versions, "" for a
	// deletion. When it returns they are durable, and in force for the next call.
	Apply(ctx context.Context, changes []Change, dryRun bool) ([]Version, error)
}

// A Store's errors wrap one of these, or are an [*Invalid].
var (
	ErrNotFound    = errors.New("there is no such PBX")
	ErrExists      = errors.New("the PBX exists already")
	ErrVersion     = errors.New("the PBX has changed since it was read")
	ErrReadOnly    = errors.New("the PBXs are read-only")
	ErrUnavailable = errors.New("the store is unavailable")
	// ErrUnreadable is an ErrNotFound of a PBX that can still be replaced or deleted.
	ErrUnreadable = fmt.Errorf("%w that can be read", ErrNotFound)
)

// Fault is one thing that is wrong with a change.
type Fault struct {
	Change           int // its position among the changes
	ID, Field, Cause string
	// Conflict says that the field is right in itself, but another PBX holds what it claims.
	Conflict bool
}

func (f Fault) String() string {
	fault := yamlfile.Error{Field: f.Field, Cause: f.Cause}
	if f.ID != "" {
		fault.File = fmt.Sprintf("PBX %.80q", f.ID)
	}
	return fault.Error()
}

// Invalid is the error of changes that are refused for what they say.
type Invalid struct{ Faults []Fault }

// Error returns one line for each fault.
func (e *Invalid) Error() string {
	lines := make([]string, len(e.Faults))
	for i, f := range e.Faults {
		lines[i] = f.String()
	}
	return strings.Join(lines, "\n")
}

type actorKey struct{}

// WithActor says who is making the changes, for the audit log.
func WithActor(ctx context.Context, name string) context.Context {
	return context.WithValue(ctx, actorKey{}, name)
}

// Actor returns the name that WithActor was given, or "".
func Actor(ctx context.Context) string {
	name, _ := ctx.Value(actorKey{}).(string)
	return name
}

// editAttempts bounds Edit when others keep changing the same PBX.
const editAttempts = 32

// Edit changes part of a PBX without undoing what someone else changes
// meanwhile, and returns the outcome. It may call edit more than once.
func Edit(ctx context.Context, s Store, id string, dryRun bool, edit func(*Record) error) (Record, error) {
	for attempt := 1; ; attempt++ {
		record, err := s.Get(ctx, id)
		if err == nil {
			err = edit(&record)
		}
		if err != nil {
			return Record{}, err
		}
		versions, err := s.Apply(ctx, []Change{{ID: id, Document: &record.Document, IfVersion: record.Version}}, dryRun)
		if err == nil {
			return Record{Tidy(record.Document), versions[0]}, nil
		}
		if !errors.Is(err, ErrVersion) || attempt == editAttempts {
			return Record{}, err
		}
	}
}
