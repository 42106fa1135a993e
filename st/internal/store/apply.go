package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.etcd.io/bbolt"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// step is a change on its way to the disk and the index.
type step struct {
	Change
	position int
	encoded  []byte       // nil for a deletion
	profile  *pbx.Profile // nil if there is nothing to compile
	existed  bool
	idle     bool // it asks for what is there
}

// plan is the steps of one Apply, and all that is wrong with them.
type plan struct {
	steps  []*step
	faults []Fault
}

func (p *plan) fault(s *step, field, cause string) {
	p.faults = append(p.faults, Fault{Change: s.position, ID: s.ID, Field: field, Cause: cause})
}

func (p *plan) sortedFaults() []Fault {
	slices.SortStableFunc(p.faults, func(a, b Fault) int { return cmp.Compare(a.Change, b.Change) })
	return p.faults
}

func (e *embedded) Apply(ctx context.Context, changes []Change, dryRun bool) ([]Version, error) {
	p, versions := newPlan(changes)
	e.changing.Lock()
	defer e.changing.Unlock()
	if err := e.db.view(func(tx *bbolt.Tx) error { return p.compare(tx.Bucket(pbxBucket), e.Unserved()) }); err != nil {
		return nil, err
	}
	cfg := e.node.Config()
	p.compile(cfg)
	var served *pbx.Index
	if e.reserved.Len() == 0 || p.index(e.reserved) != nil {
		served = p.index(cfg.PBXs)
	}
	if len(p.faults) > 0 {
		return nil, &Invalid{p.sortedFaults()}
	}
	if dryRun || len(p.steps) == 0 {
		return versions, nil
	}
	if err := ctx.Err(); err != nil { // whoever gave up waiting takes it as not done
		return nil, err
	}
	if err := e.db.update(p.write); err != nil {
		return nil, err
	}
	e.node.SetPBXs(served)
	e.release(p.ids())
	return versions, nil
}

// release ends the reservations of PBXs that have been mended or deleted. The ids are in order.
func (e *embedded) release(ids []string) {
	if !slices.ContainsFunc(ids, func(id string) bool { return hasFault(e.Unserved(), id) }) {
		return
	}
	e.reserved, _ = e.reserved.Replace(ids, nil)
	e.unserved.Store(new(slices.DeleteFunc(slices.Clone(e.Unserved()), func(f Fault) bool {
		_, changed := slices.BinarySearch(ids, f.ID)
		return changed
	})))
}

func newPlan(changes []Change) (*plan, []Version) {
	p, versions, seen := new(plan), make([]Version, len(changes)), map[string]bool{}
	for i, change := range changes {
		s := &step{Change: change, position: i}
		if change.Document != nil {
			doc := Tidy(*change.Document)
			if doc.ID = cmp.Or(doc.ID, s.ID); doc.ID != s.ID {
				p.fault(s, "id", fmt.Sprintf("%q is not the id of the PBX that is being changed", doc.ID))
				continue
			}
			s.encoded = yamlfile.EncodeJSON(&doc)
			versions[i] = versionOf(s.encoded)
		}
		if seen[s.ID] && s.ID != "" {
			p.fault(s, "id", "the PBX is named more than once")
			continue
		}
		seen[s.ID], p.steps = true, append(p.steps, s)
	}
	return p, versions
}

// compare checks the conditions, and drops the steps that would change nothing.
func (p *plan) compare(pbxs *bbolt.Bucket, unserved []Fault) error {
	for _, s := range p.steps {
		stored := pbxs.Get([]byte(s.ID))
		s.existed, s.idle = stored != nil, bytes.Equal(stored, s.encoded) && !hasFault(unserved, s.ID)
		switch {
		case s.existed && s.MustBeNew:
			return about(s.ID, ErrExists)
		case !s.existed && (s.MustExist || s.IfVersion != ""):
			return about(s.ID, ErrNotFound)
		case s.IfVersion != "" && s.IfVersion != versionOf(stored):
			return about(s.ID, ErrVersion)
		}
	}
	p.steps = slices.DeleteFunc(p.steps, func(s *step) bool { return s.idle })
	return nil
}

// compile reads each document back as the next start will, so that nothing
// is stored that the decoder would refuse, wherever it came from.
func (p *plan) compile(cfg *config.Node) {
	for _, s := range p.steps {
		if s.encoded == nil {
			continue
		}
		parsed, errs := yamlfile.ParseJSON("", s.encoded)
		if parsed != nil {
			s.profile, _ = pbx.Read(parsed, string(cfg.Domain), &cfg.Services)
			errs = parsed.Errors()
		}
		for _, e := range errs {
			p.fault(s, e.Field, e.Cause)
		}
		if len(errs) == 0 && s.profile.ID != s.ID {
			p.fault(s, "id", "an id has no spaces around it")
		}
	}
}

// index returns what the steps make of an index, or records their conflicts.
func (p *plan) index(before *pbx.Index) *pbx.Index {
	var profiles []*pbx.Profile
	stepOf := map[*pbx.Profile]*step{}
	for _, s := range p.steps {
		if s.profile != nil {
			profiles, stepOf[s.profile] = append(profiles, s.profile), s
		}
	}
	after, conflicts := before.Replace(p.ids(), profiles)
	for _, c := range conflicts {
		s := stepOf[c.PBX]
		p.faults = append(p.faults, Fault{Change: s.position, ID: s.ID, Field: c.Field, Cause: c.Cause, Conflict: true})
	}
	return after
}

func (p *plan) ids() []string {
	ids := make([]string, len(p.steps))
	for i, s := range p.steps {
		ids[i] = s.ID
	}
	slices.Sort(ids)
	return ids
}

func (p *plan) write(tx *bbolt.Tx) error {
	// bbolt splits a page only at the commit, so keys out of order would cost the square of their number.
	slices.SortFunc(p.steps, func(a, b *step) int { return strings.Compare(a.ID, b.ID) })
	pbxs, tokens := tx.Bucket(pbxBucket), tx.Bucket(tokenBucket)
	for _, s := range p.steps {
		var err error
		switch id := []byte(s.ID); {
		case s.encoded == nil:
			err = errors.Join(pbxs.Delete(id), tokens.Delete(id))
		case s.existed:
			err = pbxs.Put(id, s.encoded)
		default: // a token may have been issued just as the last PBX with this id was deleted
			err = errors.Join(pbxs.Put(id, s.encoded), tokens.Delete(id))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
