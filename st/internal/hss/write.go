package hss

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/sh"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// maxNamed bounds the documents that an error names. The log has them all.
const maxNamed = 20

func (c *Cache) carryOut(ctx context.Context, p *plan) error {
	// New ids are listed first, so that a crash leaves no PBX that we cannot find.
	for _, s := range p.steps {
		if s.Document != nil && s.old.Content == nil {
			c.directory.forget(s.ID, s.old.identity)
			c.directory.put(s.Document)
		}
	}
	err := c.directory.save()
	steady := context.WithoutCancel(ctx) // what has been sent must be seen through
	for rest := p.writes; len(rest) > 0 && err == nil; {
		n := slices.IndexFunc(rest, func(w *write) bool { return w.phase() != rest[0].phase() })
		if n < 0 {
			n = len(rest)
		}
		err = inParallel(n, func(i int) error {
			if w := rest[i]; ctx.Err() == nil {
				w.sent, w.err = true, c.put(steady, w.before, w.after)
				return w.failure()
			}
			return ctx.Err()
		})
		rest = rest[n:]
	}
	if err != nil {
		return c.rollBack(steady, p, err)
	}
	c.takeUp(steady, p)
	if err := c.directory.save(); err != nil {
		c.log.Error("the directory of PBXs cannot be saved", "error", err) // the sweep tries again
	}
	return nil
}

// put makes the Profile-Update that leads from the data to the content (TS 29.328 §6.1.2.1).
func (c *Cache) put(ctx context.Context, from sh.Data, to *safexml.Element) error {
	switch {
	case from.Content == nil:
		return c.sh.Create(ctx, from.Key, to)
	case to == nil:
		return c.sh.Delete(ctx, from.Key, from.Sequence)
	}
	return c.sh.Update(ctx, from.Key, from.Sequence, to)
}

func (w *write) failure() error {
	switch s := w.step; {
	case w.err == nil:
		return nil
	case errors.Is(w.err, sh.ErrOutOfSync):
		return about(s.ID, fmt.Errorf("%w: another server wrote to %s meanwhile", store.ErrVersion, w.identity))
	case errors.Is(w.err, sh.ErrTooMuchData):
		return &store.Invalid{Faults: []store.Fault{{Change: s.position, ID: s.ID, Cause: w.err.Error()}}}
	}
	return about(w.step.ID, unavailable(fmt.Errorf("%s: %w", w.identity, w.err)))
}

// isRefused reports whether a write is known to have had no effect.
func (w *write) isRefused() bool {
	_, answered := errors.AsType[*sh.Error](w.err)
	return !w.sent || answered && !errors.Is(w.err, sh.ErrUnavailable) || errors.Is(w.err, sh.ErrTooMuchData)
}

// rollBack undoes the writes, last first, and returns the cause with any that remain.
func (c *Cache) rollBack(ctx context.Context, p *plan, cause error) error {
	var left []string
	var silent error
	remains := map[*step]bool{}
	for _, w := range slices.Backward(p.writes) {
		if w.isRefused() {
			continue
		}
		err := silent // waiting for each would take for ever
		if err == nil {
			err = c.undo(ctx, w)
		}
		if errors.Is(err, sh.ErrUnavailable) {
			silent = err
		}
		if err != nil {
			c.log.Error("a write to the HSS could not be undone", "pbx", w.step.ID, "identity", w.identity, "error", err)
			left, remains[w.step] = append(left, fmt.Sprintf("%s of PBX %q", w.identity, w.step.ID)), true
		}
	}
	c.mu.Lock()
	for _, w := range p.writes {
		if w.sent {
			c.doubtAbout(w.identity)
		}
	}
	c.mu.Unlock()
	for _, s := range p.steps {
		if s.Document != nil && s.old.Content == nil && !remains[s] {
			c.directory.forget(s.ID, s.target.identity)
		}
	}
	if len(left) == 0 {
		return cause
	}
	if more := len(left) - maxNamed; more > 0 {
		left = append(left[:maxNamed], fmt.Sprintf("and %d more, which the log names", more))
	}
	// The cause goes in as text: no caller may take this for a change that was merely refused.
	return fmt.Errorf("%w: the change failed (%s), and could not be undone in full; apply it again. The HSS may have the change for %s",
		store.ErrUnavailable, cause.Error(), strings.Join(left, ", "))
}

func (c *Cache) undo(ctx context.Context, w *write) error {
	now, err := c.pull(ctx, w.before.Key)
	switch {
	case err != nil || now.Content.Equal(w.before.Content):
		return err
	case !now.Content.Equal(w.after):
		return errors.New("another server has changed it since")
	}
	return c.put(ctx, now, w.before.Content)
}

// takeUp brings the cache and the directory up to date, as the HSS tells nothing to the server that wrote.
func (c *Cache) takeUp(ctx context.Context, p *plan) {
	c.mu.Lock()
	for _, s := range p.steps {
		if s.Document == nil {
			c.directory.forget(s.ID, s.old.identity)
		} else {
			c.directory.put(s.Document)
		}
	}
	for _, w := range slices.Backward(p.writes) { // what is given up goes first
		if w.to == toReferral {
			c.unlink(w.identity)
			c.forgetNotes()
		} else if delete(c.faults, w.identity); c.serviceChanged(w.identity, sh.Data{Sequence: w.sequence(), Content: w.after}) != nil {
			c.doubtAbout(w.identity)
		}
		if w.to == toService && !sameClaims(w.step.old.document, w.step.Document) {
			c.forgetNotes()
		}
	}
	room := c.settings.Cache.Size - c.order.Len()
	var wanted []string
	for _, s := range p.steps {
		if s.Document == nil || c.entries[s.target.identity] != nil {
			continue
		}
		if !isResident(s.Document) {
			room--
		}
		if room >= 0 || isResident(s.Document) {
			wanted = append(wanted, s.target.identity)
		}
	}
	c.mu.Unlock()
	jobs := make([]job, len(wanted))
	for i, main := range wanted {
		jobs[i] = func(ctx context.Context) { c.preload(ctx, main) }
	}
	c.runJobs(ctx, jobs)
}
