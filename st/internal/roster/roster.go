// Package roster finds, describes and ends the calls that a node has up. Calls
// keep nothing for it: it reads each shard's tables on that shard's loop, in
// turns short enough that the traffic does not notice.
package roster

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/trace"
)

const (
	turnLength = 250 * time.Microsecond
	// stride is how many steps a turn takes between looks at the clock.
	stride = 32
	// maxNamed bounds the ids in the error for an ambiguous Call-ID.
	maxNamed = 10
)

// cleared is not 503, on which the caller would try the same call at another server.
var cleared = &b2bua.Refusal{Status: parser.StatusTemporarilyUnavailable, Cause: "cleared", Text: "Cleared by the operator"}

// Shard is one event loop's calls.
type Shard struct {
	// Do runs a function on the loop, and waits for it.
	Do     func(func(now time.Time)) error
	Engine *b2bua.Engine
	Policy *chain.Policy
}

// inTurns calls step on the loop until it returns false, and lets the loop work in between.
func (s Shard) inTurns(ctx context.Context, step func() bool) error {
	for more := true; more; {
		err := s.Do(func(time.Time) {
			for began := time.Now(); more && time.Since(began) < turnLength; {
				for i := 0; more && i < stride; i++ {
					more = step()
				}
			}
		})
		if err != nil {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// Roster implements [admin.Calls].
type Roster struct {
	shards []Shard
	// walking is held by the one walk in progress, so that many clients cost a loop no more than one.
	walking chan struct{}
}

// New returns the roster of a node's shards, which are in the order of their loops.
func New(shards []Shard) *Roster { return &Roster{shards, make(chan struct{}, 1)} }

// id names a call by where it is. Its lot tells it from the slot's other calls, even after a restart.
type id struct {
	shard     int
	slot, lot uint32
}

func (i id) String() string { return fmt.Sprintf("%d-%d-%08x", i.shard, i.slot, i.lot) }

func parseID(text string) (i id, ok bool) {
	_, err := fmt.Sscanf(text, "%d-%d-%x", &i.shard, &i.slot, &i.lot)
	return i, err == nil && i.shard >= 0 && i.String() == text
}

// entry is a call, good for the turn in which it was found.
type entry struct {
	id  id
	sip b2bua.Call
	chain.Summary
}

func (r *Roster) inSlot(shard int, slot uint32) (e entry, ok bool) {
	s := &r.shards[shard]
	if e.sip, ok = s.Engine.InSlot(slot); ok {
		e.id = id{shard, slot, uint32(e.sip.Lot())}
		e.Summary, ok = s.Policy.Summary(e.sip)
	}
	return e, ok
}

func (r *Roster) find(i id) (entry, bool) {
	e, ok := r.inSlot(i.shard, i.slot)
	return e, ok && e.id == i
}

// walk visits a shard's calls on its loop.
func (r *Roster) walk(ctx context.Context, shard int, visit func(entry)) error {
	select {
	case r.walking <- struct{}{}:
		defer func() { <-r.walking }()
	case <-ctx.Done():
		return ctx.Err()
	}
	var slot uint32
	return r.shards[shard].inTurns(ctx, func() bool {
		slot++
		if e, ok := r.inSlot(shard, slot); ok {
			visit(e)
		}
		return slot < r.shards[shard].Engine.Slots()
	})
}

// List implements [admin.Calls].
func (r *Roster) List(ctx context.Context, query admin.CallQuery) (list admin.CallList, err error) {
	filter, err := trace.NewFilter("", query.Number)
	if err != nil {
		return list, err
	}
	var reader partyReader
	chosen := newest{limit: query.Limit}
	for shard := range r.shards {
		err := r.walk(ctx, shard, func(e entry) {
			if (query.PBX == "" || e.PBX == query.PBX) && (query.Number == "" || reader.involves(e.sip, filter)) {
				list.Total++
				chosen.offer(candidate{e.id, e.Began.UnixNano()})
			}
		})
		if err != nil {
			return list, err
		}
	}
	list.More = list.Total > query.Limit
	list.Calls, err = r.describeAll(ctx, chosen.heap)
	slices.SortFunc(list.Calls, func(a, b admin.Call) int { return b.BeganAt.Compare(a.BeganAt) })
	return list, err
}

// describeAll leaves out the calls that have ended since they were chosen.
func (r *Roster) describeAll(ctx context.Context, chosen []candidate) ([]admin.Call, error) {
	var reader partyReader
	byShard, calls := make([][]id, len(r.shards)), make([]admin.Call, 0, len(chosen))
	for _, c := range chosen {
		byShard[c.id.shard] = append(byShard[c.id.shard], c.id)
	}
	for shard, left := range byShard {
		if len(left) == 0 {
			continue
		}
		err := r.shards[shard].inTurns(ctx, func() bool {
			if e, ok := r.find(left[0]); ok {
				calls = append(calls, reader.describe(e))
			}
			left = left[1:]
			return len(left) > 0
		})
		if err != nil {
			return nil, err
		}
	}
	return calls, nil
}

// Get implements [admin.Calls].
func (r *Roster) Get(ctx context.Context, name string) (admin.Call, error) {
	return r.with(ctx, name, func(time.Time, b2bua.Call) error { return nil })
}

// HangUp implements [admin.Calls].
func (r *Roster) HangUp(ctx context.Context, name string) (admin.Call, error) {
	return r.with(ctx, name, func(now time.Time, sip b2bua.Call) error {
		if !sip.Clear(now, cleared) {
			return admin.ErrCallMoving
		}
		return nil
	})
}

// with describes a call, and then acts on it in the same turn.
func (r *Roster) with(ctx context.Context, name string, act func(time.Time, b2bua.Call) error) (call admin.Call, outcome error) {
	i, err := r.resolve(ctx, name)
	if err != nil {
		return call, err
	}
	outcome = admin.ErrNoCall
	err = r.shards[i.shard].Do(func(now time.Time) {
		if e, ok := r.find(i); ok {
			call = new(partyReader).describe(e)
			call.Legs = legsOf(e.sip)
			outcome = act(now, e.sip)
		}
	})
	if err != nil {
		return call, err
	}
	return call, outcome
}

// resolve walks one shard for a Call-ID, as those of both legs lead to the same.
func (r *Roster) resolve(ctx context.Context, name string) (id, error) {
	if i, ok := parseID(name); ok && i.shard < len(r.shards) {
		return i, nil
	}
	var found []id
	err := r.walk(ctx, parser.AffinityOf([]byte(name)).Shard(len(r.shards)), func(e entry) {
		if len(found) < maxNamed && (string(e.sip.Dialog(b2bua.Caller).CallID) == name || string(e.sip.Dialog(b2bua.Callee).CallID) == name) {
			found = append(found, e.id)
		}
	})
	switch {
	case err != nil:
		return id{}, err
	case len(found) == 0:
		return id{}, admin.ErrNoCall
	case len(found) == 1:
		return found[0], nil
	}
	ids := make([]string, len(found))
	for n, i := range found {
		ids[n] = i.String()
	}
	return id{}, fmt.Errorf("%w; name one by its id: %s", admin.ErrAmbiguousCall, strings.Join(ids, ", "))
}
