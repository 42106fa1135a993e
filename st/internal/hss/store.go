package hss

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/sh"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// stored is what the HSS has as the service document of an identity.
type stored struct {
	sh.Data
	identity string
	document *pbx.Document // nil if there is no content, or it cannot be read
	fault    error         // why it cannot
}

// isOf reports whether the content may be that of a PBX.
func (s *stored) isOf(id string) bool {
	return s.Content != nil && (s.document == nil || s.document.ID == id)
}

// versionOf has the content too, since a document that is made anew starts again at 0.
func versionOf(sequence sh.Sequence, doc *pbx.Document) store.Version {
	return store.Version(fmt.Sprintf("%d-%.12s", sequence, store.ContentVersion(doc)))
}

func about(id string, err error) error { return fmt.Errorf("PBX %.80q: %w", id, err) }

func unavailable(err error) error { return fmt.Errorf("%w: HSS: %w", store.ErrUnavailable, err) }

// pull takes absent data for data without content.
func (c *Cache) pull(ctx context.Context, key sh.Key) (sh.Data, error) {
	data, err := c.sh.Pull(ctx, key)
	if errors.Is(c.observe(key.User.Identity, err), sh.ErrNoData) {
		err = nil
	}
	return data, err
}

// pullService returns sh.ErrUserUnknown as it is, and any other failure as the store's.
func (c *Cache) pullService(ctx context.Context, main string) (s stored, err error) {
	s.identity = main
	s.Data, err = c.pull(ctx, c.serviceKey(main))
	switch {
	case errors.Is(err, sh.ErrUserUnknown):
		return s, err
	case err != nil:
		return s, unavailable(err)
	case s.Content != nil:
		if s.document, s.fault = servicedoc.Decode(s.Content); s.fault != nil {
			s.document = nil
		}
	}
	return s, nil
}

// pullListed returns the document of an id in the directory, or none.
func (c *Cache) pullListed(ctx context.Context, id string) (stored, error) {
	main := c.directory.identityOf(id)
	if main == "" {
		return stored{}, nil
	}
	s, err := c.pullService(ctx, main)
	if errors.Is(err, sh.ErrUserUnknown) || err == nil && !s.isOf(id) {
		return stored{identity: main}, nil
	}
	return s, err
}

// Get implements [store.Store]. It reads the HSS, not the cache.
func (c *Cache) Get(ctx context.Context, id string) (store.Record, error) {
	s, err := c.pullListed(ctx, id)
	switch {
	case err != nil:
		return store.Record{}, err
	case s.fault != nil:
		c.mu.Lock()
		defer c.mu.Unlock()
		c.recordFault(s.identity, s.fault)
		return store.Record{}, about(id, fmt.Errorf("%w; replace or delete the document of %s: %w", store.ErrUnreadable, s.identity, s.fault))
	case s.document == nil:
		c.prune(ctx, id, s.identity)
		return store.Record{}, about(id, store.ErrNotFound)
	}
	return store.Record{Document: store.Tidy(*s.document), Version: versionOf(s.Sequence, s.document)}, nil
}

// prune forgets a PBX that another server has deleted, unless a change may be about to write it.
func (c *Cache) prune(ctx context.Context, id, main string) {
	if main == "" || !c.changing.TryLock() {
		return
	}
	defer c.changing.Unlock()
	if s, err := c.pullListed(ctx, id); err == nil && s.Content == nil {
		c.directory.forget(id, main)
	}
}

// List implements [store.Store], for the PBXs in the directory.
func (c *Cache) List(ctx context.Context, query store.Query) (records []store.Record, next string, err error) {
	var ids []string
	limit := query.PageSize()
	if query.Number == "" {
		ids, err = c.directory.page(query.After, limit+1)
	} else {
		ids, err = c.search(ctx, query)
	}
	if err != nil {
		return nil, "", err
	}
	if len(ids) > limit {
		ids, next = ids[:limit], ids[limit-1]
	}
	records = make([]store.Record, len(ids))
	err = inParallel(len(ids), func(i int) (err error) {
		if records[i], err = c.Get(ctx, ids[i]); errors.Is(err, store.ErrNotFound) || errors.Is(err, sh.ErrUnrecognized) {
			return nil
		}
		return err
	})
	if err != nil {
		return nil, "", err
	}
	return slices.DeleteFunc(records, func(r store.Record) bool { return r.Version == "" }), next, nil
}

// search finds the PBX of a number as a call would.
func (c *Cache) search(ctx context.Context, query store.Query) ([]string, error) {
	dialled, err := query.Dialled()
	if err != nil {
		return nil, err
	}
	var uri parser.URI
	_ = uri.Parse([]byte("tel:" + dialled)) // it is + and digits
	held, err := c.fetch(ctx, "tel:"+dialled, &uri)
	defer c.release(held)
	if err != nil {
		return nil, unavailable(err)
	}
	p := c.node.Config().PBXs.ByURI(&uri)
	switch verdict := c.Lookup(&uri, p, time.Now()); {
	case verdict == chain.Unavailable:
		return nil, unavailable(errors.New("it is down, or its document for the number cannot be used"))
	case verdict == chain.Unknown || p == nil || p.ID <= query.After:
		return nil, nil
	}
	return []string{p.ID}, nil
}

// IndexWith returns an index that has the PBX with a main identity or a series, if there is one.
func (c *Cache) IndexWith(ctx context.Context, identityOrSeries string) (*pbx.Index, error) {
	identities := []string{canonical(identityOrSeries)}
	if parts := partsOf(identityOrSeries); len(parts) > 0 {
		identities = claim{spellings: parts[0]}.identities(string(c.node.Config().Domain))
	}
	for _, identity := range identities {
		e, err := c.follow(ctx, identity)
		defer c.release(e)
		if err != nil && !errors.Is(err, errNobody) && !errors.Is(err, errBadDocument) {
			return nil, unavailable(err)
		}
	}
	return c.node.Config().PBXs, nil
}

// Apply implements [store.Store]. Sh changes one document at a time, so all that
// can be checked is checked first, and after a failure the rest is undone.
func (c *Cache) Apply(ctx context.Context, changes []store.Change, dryRun bool) ([]store.Version, error) {
	c.changing.Lock()
	defer c.changing.Unlock()
	p, err := c.newPlan(ctx, changes)
	if err == nil && !dryRun {
		err = c.carryOut(ctx, p)
	}
	if err != nil {
		return nil, err
	}
	versions := make([]store.Version, len(p.steps))
	for i, s := range p.steps {
		versions[i] = s.version
	}
	return versions, nil
}
