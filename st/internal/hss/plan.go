package hss

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/sh"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// write is one Profile-Update.
type write struct {
	subscription
	step   *step
	field  string // of the document, that asks for it
	before sh.Data
	after  *safexml.Element // nil deletes
	sent   bool
	err    error
}

// sequence returns that of the data after the write.
func (w *write) sequence() sh.Sequence {
	if w.before.Content == nil {
		return 0
	}
	return w.before.Sequence.Next()
}

// step is a change, and what it takes.
type step struct {
	store.Change
	position int
	old      stored // without content if the PBX is new
	target   stored // what its main identity has now
	version  store.Version
	writes   []*write
	faults   []store.Fault
}

func (s *step) fault(field, format string, args ...any) {
	s.faults = append(s.faults, store.Fault{Change: s.position, ID: s.ID, Field: field, Cause: fmt.Sprintf(format, args...)})
}

func (s *step) conflict(field, format string, args ...any) {
	s.fault(field, format, args...)
	s.faults[len(s.faults)-1].Conflict = true
}

func (s *step) add(identity string, to subject, field string, before sh.Data, after *safexml.Element) {
	s.writes = append(s.writes, &write{subscription: subscription{identity, to}, step: s, field: field, before: before, after: after})
}

// plan is one Apply.
type plan struct {
	steps    []*step
	changing map[string]bool // the main identities that the PBXs have before it
	writes   []*write
}

func (c *Cache) newPlan(ctx context.Context, changes []store.Change) (*plan, error) {
	changes, faults := store.Check(changes, c.node.Config())
	if len(faults) > 0 {
		return nil, &store.Invalid{Faults: faults}
	}
	p := &plan{changing: map[string]bool{}}
	for i, change := range changes {
		p.steps = append(p.steps, &step{Change: change, position: i})
	}
	// All are read before any is refused, so that the next attempt finds them in the directory.
	if err := inParallel(len(p.steps), func(i int) error { return c.readStep(ctx, p.steps[i]) }); err != nil {
		return nil, err
	}
	for _, s := range p.steps {
		if err := s.checkConditions(); err != nil {
			return nil, err
		}
		p.changing[s.old.identity] = p.changing[s.old.identity] || s.old.Content != nil
	}
	if err := inParallel(len(p.steps), func(i int) error { return c.prepare(ctx, p, p.steps[i]) }); err != nil {
		return nil, err
	}
	p.merge()
	for _, s := range p.steps {
		faults = append(faults, s.faults...)
	}
	if len(faults) > 0 {
		return nil, &store.Invalid{Faults: faults}
	}
	return p, nil
}

// readStep reads what the HSS has.
func (c *Cache) readStep(ctx context.Context, s *step) (err error) {
	if s.old, err = c.pullListed(ctx, s.ID); err != nil || s.Document == nil {
		return err
	}
	return c.readTarget(ctx, s)
}

func (s *step) checkConditions() error {
	switch exists := s.old.Content != nil; {
	case s.old.document != nil && s.MustBeNew: // to Get, one that cannot be read is not there
		return about(s.ID, store.ErrExists)
	case !exists && (s.MustExist || s.IfVersion != ""):
		return about(s.ID, store.ErrNotFound)
	case s.IfVersion != "" && (s.old.document == nil || s.IfVersion != versionOf(s.old.Sequence, s.old.document)):
		return about(s.ID, store.ErrVersion)
	case errors.Is(s.old.fault, servicedoc.ErrLaterVersion):
		s.fault("", "its document in the HSS is left alone: %v", s.old.fault)
	}
	return nil
}

func (c *Cache) readTarget(ctx context.Context, s *step) (err error) {
	main := canonical(s.Document.Identity)
	if s.old.Content != nil && s.old.identity == main {
		s.target = s.old
		return nil
	}
	switch s.target, err = c.pullService(ctx, main); {
	case errors.Is(err, sh.ErrUserUnknown):
		s.fault("identity", "the HSS has no identity %s; create it there first, as Sh cannot", main)
		return nil
	case err == nil && s.target.User.Owner() != main:
		s.fault("identity", "the HSS has %s only as a part of %s; create it there as a distinct identity", main, s.target.User.Owner())
	case err == nil && s.old.Content == nil && s.target.isOf(s.ID): // another server wrote it
		if s.old = s.target; s.old.document != nil {
			c.directory.forget(s.ID, c.directory.identityOf(s.ID))
			c.directory.learn(s.old.document)
		}
	}
	return err
}

// prepare works out the writes of a step.
func (c *Cache) prepare(ctx context.Context, p *plan, s *step) error {
	if len(s.faults) > 0 {
		return nil
	}
	var content *safexml.Element
	if s.Document != nil {
		if content = s.encode(p); content == nil {
			return nil
		}
	}
	if s.old.Content != nil && s.old.identity != s.target.identity {
		s.add(s.old.identity, toService, "id", s.old.Data, nil)
	}
	unchanged := s.Document != nil && s.old.document != nil && store.ContentVersion(s.old.document) == store.ContentVersion(s.Document)
	if s.Document != nil {
		if unchanged {
			content = s.target.Content
		}
		s.add(s.target.identity, toService, "identity", s.target.Data, content)
		if s.version = versionOf(s.writes[len(s.writes)-1].sequence(), s.Document); unchanged {
			s.version = versionOf(s.old.Sequence, s.Document)
		}
	}
	if !unchanged && sameClaims(s.old.document, s.Document) { // blocking and rerouting must be quick
		return nil
	}
	return c.prepareClaims(ctx, p, s)
}

// encode returns nil if the document cannot be written. It leaves in the step the document as it will read back.
func (s *step) encode(p *plan) *safexml.Element {
	if s.target.Content != nil && !p.changing[s.target.identity] {
		if s.target.document != nil {
			s.conflict("identity", "PBX %q has the same identity", s.target.document.ID)
		} else {
			s.conflict("identity", "%s has a document that cannot be read", s.target.identity)
		}
		return nil
	}
	content, err := servicedoc.Encode(s.Document)
	if err == nil {
		s.Document, err = servicedoc.Decode(content)
	}
	if errs, ok := errors.AsType[yamlfile.Errors](err); ok {
		for _, e := range errs {
			s.fault(e.Field, "%s", e.Cause)
		}
	} else if err != nil {
		s.fault("", "%v", err)
	}
	if err != nil {
		return nil
	}
	return content
}

func sameClaims(a, b *pbx.Document) bool {
	return a != nil && b != nil && a.Identity == b.Identity && a.Mode == b.Mode && a.MainNumber == b.MainNumber && slices.Equal(a.Numbers, b.Numbers) &&
		slices.EqualFunc(a.Routes, b.Routes, func(a, b pbx.RouteDocument) bool { return a.Identity == b.Identity })
}

// merge leaves one write for each document that is to change, so that a PBX may take what another gives up.
func (p *plan) merge() {
	chosen := map[subscription]*write{}
	for _, s := range p.steps {
		for _, w := range s.writes {
			switch other := chosen[w.subscription]; {
			case other == nil || other.after == nil:
				chosen[w.subscription] = w
			case w.after != nil && other.step != s:
				s.conflict(w.field, "PBX %q needs the same identity in the HSS, %s", other.step.ID, w.identity)
			}
		}
	}
	for _, s := range p.steps {
		for _, w := range s.writes {
			if chosen[w.subscription] == w && !w.before.Content.Equal(w.after) {
				p.writes = append(p.writes, w)
			}
		}
	}
	slices.SortStableFunc(p.writes, func(a, b *write) int { return cmp.Compare(a.phase(), b.phase()) })
}

// phase orders the writes so that no referral is left pointing at nothing, if they are cut short.
func (w *write) phase() int {
	switch {
	case w.to == toReferral:
		return 1
	case w.after != nil:
		return 0
	}
	return 2
}
