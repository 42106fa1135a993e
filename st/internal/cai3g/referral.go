package cai3g

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// moveAttempts bounds a Set while others keep changing one of its two PBXs.
const moveAttempts = 32

// referral points from a series to a main identity. It is kept as an item of that PBX's numbers.
type referral struct {
	operation
	series string
}

func (r *referral) key() *safexml.Element { return safexml.NewText(ownNamespace, "series", r.series) }

func (r *referral) create(ctx context.Context, attributes *safexml.Element) error {
	id, err := r.targetOf(ctx, attributes)
	if err != nil {
		return err
	}
	exists := faultf(objectExists, "the referral %s exists already", r.series)
	if holder, err := r.holder(ctx); err == nil && holder.Document.ID != id {
		return exists
	}
	_, err = store.Edit(ctx, r.pbxs, id, false, func(record *store.Record) error {
		if r.positionIn(record.Document.Numbers) >= 0 {
			return exists
		}
		record.Document.Numbers = append(record.Document.Numbers, r.series)
		return nil
	})
	return err
}

func (r *referral) get(ctx context.Context) (*safexml.Element, error) {
	if err := r.normalize(""); err != nil {
		return nil, err
	}
	holder, err := r.holder(ctx)
	switch {
	case r.caller.Role == admin.Enterprise && holder.Document.ID != r.caller.PBX:
		return nil, errEnterprise // whether another has it or not
	case err != nil:
		return nil, err
	}
	return servicedoc.EncodeReferral(servicedoc.Referral{MainIdentity: holder.Document.Identity})
}

// set moves the series in one change, so that no call finds it without a PBX.
func (r *referral) set(ctx context.Context, attributes *safexml.Element) error {
	id, err := r.targetOf(ctx, attributes)
	if err != nil {
		return err
	}
	for attempt := 1; ; attempt++ {
		if err := r.move(ctx, id); !errors.Is(err, store.ErrVersion) || attempt == moveAttempts {
			return err
		}
	}
}

func (r *referral) move(ctx context.Context, id string) error {
	from, err := r.holder(ctx)
	if err != nil || from.Document.ID == id {
		return err
	}
	to, err := r.pbxs.Get(ctx, id)
	if err != nil {
		return err
	}
	r.removeFrom(&from.Document)
	to.Document.Numbers = append(to.Document.Numbers, r.series)
	_, err = r.pbxs.Apply(ctx, []store.Change{
		{ID: from.Document.ID, Document: &from.Document, IfVersion: from.Version},
		{ID: id, Document: &to.Document, IfVersion: to.Version},
	}, false)
	return err
}

func (r *referral) delete(ctx context.Context) error {
	if err := r.normalize(""); err != nil {
		return err
	}
	holder, err := r.holder(ctx)
	if err != nil {
		return err
	}
	_, err = store.Edit(ctx, r.pbxs, holder.Document.ID, false, func(record *store.Record) error {
		if !r.removeFrom(&record.Document) {
			return r.absent()
		}
		return nil
	})
	return err
}

func (r *referral) absent() error { return faultf(noSuchObject, "there is no referral %s", r.series) }

func (r *referral) normalize(identity string) error {
	series, err := r.normalizer(identity).series(r.series)
	if err != nil {
		return faultf(invalidID, "series: %v", err)
	}
	_, errs := r.claim("", series)
	for _, err := range errs {
		if err.Field == "numbers[0]" {
			return faultf(invalidID, "series: %s", err.Cause)
		}
	}
	r.series = series
	return nil
}

// targetOf returns the id of the PBX that the attributes name, and normalizes the series as that PBX's.
func (r *referral) targetOf(ctx context.Context, attributes *safexml.Element) (id string, err error) {
	to, err := servicedoc.DecodeReferral(attributes)
	if err != nil {
		return "", invalidAttributes(err)
	}
	if err := r.include(ctx, to.MainIdentity); err != nil {
		return "", err
	}
	var asked, own parser.URI
	if asked.Parse([]byte(to.MainIdentity)) == nil {
		// The index also knows a PBX by its numbers, which are not its main identity.
		if p := r.config.PBXs.ByURI(&asked); p != nil && own.Parse(p.Identity) == nil && sameUser(&asked, &own) {
			return p.ID, r.normalize(to.MainIdentity)
		}
	}
	return "", faultf(noSuchObject, "no PBX has the main identity %q", to.MainIdentity)
}

// cache is a store of whose PBXs the index has only some.
type cache interface {
	IndexWith(ctx context.Context, identityOrSeries string) (*pbx.Index, error)
}

// include makes sure that the index has any PBX with a main identity or a series.
func (r *referral) include(ctx context.Context, identityOrSeries string) (err error) {
	if c, ok := r.pbxs.(cache); ok {
		with := *r.config
		if with.PBXs, err = c.IndexWith(ctx, identityOrSeries); err == nil {
			r.config = &with
		}
	}
	return err
}

func sameUser(a, b *parser.URI) bool {
	return bytes.Equal(parser.AppendUnescaped(nil, a.User), parser.AppendUnescaped(nil, b.User)) && bytes.EqualFold(a.Host, b.Host)
}

// Two spellings may mean one series. The index knows when they do, and says
// so with a conflict; the functions below ask it with PBXs that have only numbers.

// claim returns such a PBX, under a name that is no id. Its faults include the fields that it lacks.
func (r *referral) claim(name string, series ...string) (*pbx.Profile, yamlfile.Errors) {
	p, errs := pbx.Compile(&pbx.Document{Numbers: series}, string(r.config.Domain), &r.config.Services)
	p.ID = "(" + name + ")"
	return p, errs
}

// holder returns the PBX that has the series among its numbers.
func (r *referral) holder(ctx context.Context) (store.Record, error) {
	if err := r.include(ctx, r.series); err != nil {
		return store.Record{}, err
	}
	wanted, _ := r.claim("wanted", r.series)
	if _, conflicts := r.config.PBXs.With(wanted); len(conflicts) > 0 {
		record, err := r.pbxs.Get(ctx, conflicts[0].Holder.ID)
		if err != nil || r.positionIn(record.Document.Numbers) >= 0 {
			return record, err
		}
	}
	return store.Record{}, r.absent()
}

// positionIn returns the position of the series among numbers, or -1.
func (r *referral) positionIn(numbers []string) int {
	i := r.conflictIn(numbers...)
	if i >= 0 && r.conflictIn(numbers[i]) < 0 { // it was only one series too many with those leading digits
		return -1
	}
	return i
}

func (r *referral) conflictIn(numbers ...string) int {
	wanted, _ := r.claim("wanted", r.series)
	held, _ := r.claim("held", numbers...)
	i := -1
	if _, conflicts := pbx.NewIndex([]*pbx.Profile{held, wanted}); len(conflicts) > 0 {
		_, _ = fmt.Sscanf(conflicts[0].HolderField, "numbers[%d]", &i) // it has no other field
	}
	return i
}

// removeFrom also removes the series where it is repeated.
func (r *referral) removeFrom(doc *pbx.Document) (found bool) {
	for i := r.positionIn(doc.Numbers); i >= 0; i = r.positionIn(doc.Numbers) {
		spelling := doc.Numbers[i]
		doc.Numbers, found = slices.DeleteFunc(doc.Numbers, func(series string) bool { return series == spelling }), true
	}
	return found
}
