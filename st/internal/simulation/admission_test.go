package simulation

import (
	"math"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

const unlimited = math.MaxInt

type limits struct{ total, originating, terminating int }

// places are a number of a PBX's calls.
type places struct{ originating, terminating int }

var outward, inward = places{originating: 1}, places{terminating: 1}

func (p places) plus(q places) places {
	return places{p.originating + q.originating, p.terminating + q.terminating}
}

func (l limits) allow(p places) bool {
	return p.originating <= l.originating && p.terminating <= l.terminating && p.originating+p.terminating <= l.total
}

func (s *site) counted() places {
	return places{s.admitted.Active(admission.Originating), s.admitted.Active(admission.Terminating)}
}

// checkCounts looks at the node's own counts, as each packet leaves.
func (r *run) checkCounts() {
	for _, pbx := range r.pbxs {
		if held := pbx.counted(); !pbx.limits.allow(held) {
			r.failf("at %v the node counts %+v for %s", r.net.Now().Sub(sim.Epoch), held, pbx.id)
		}
	}
}

// placesAt returns what the call takes of a PBX, if it is diverted or if it is not.
func (c *call) placesAt(pbx *site, diverted bool) (p places) {
	if c.from == pbx {
		p = outward
	}
	switch {
	case c.to != pbx:
		return p
	case diverted:
		return p.plus(outward)
	}
	return p.plus(inward)
}

// surelyAdmitted returns when an answered call had its places, by the wire alone.
func (c *call) surelyAdmitted() (w window, diverted bool) {
	if !slices.ContainsFunc(c.Dialogs, won) || c.parted.IsZero() {
		return window{}, false
	}
	last := c.attempts[len(c.attempts)-1]
	excused, _ := c.excuse()
	return window{last.began, earlier(c.parted, excused).Add(-c.run.net.LookupTime)}, last.diverted()
}

// judgeAdmission holds the PBXs to their limits without trusting the node's counts.
func (r *run) judgeAdmission() {
	type stay struct {
		window
		places
	}
	for _, pbx := range r.pbxs {
		if pbx.limits == noServices.limits {
			continue
		}
		var stays []stay
		for _, c := range r.calls {
			if w, diverted := c.surelyAdmitted(); w.from.Before(w.until) {
				stays = append(stays, stay{w, c.placesAt(pbx, diverted)})
			}
		}
		for _, newest := range stays {
			var held places
			for _, s := range stays {
				if by(s.from, newest.from) && s.until.After(newest.from) {
					held = held.plus(s.places)
				}
			}
			if !pbx.limits.allow(held) {
				r.failf("at %v %s has the calls %+v", newest.from.Sub(sim.Epoch), pbx.id, held)
			} else if !pbx.limits.allow(held.plus(newest.places)) {
				r.count(limitReached)
			}
		}
	}
}

// mayFindFull reports whether enough other calls may have been up, between two times, to leave a PBX no place for this one.
func (c *call) mayFindFull(pbx *site, wanted places, from, until time.Time) bool {
	if pbx.limits == noServices.limits {
		return false
	}
	if c.from == c.to { // its first pass has one
		wanted = wanted.plus(outward)
	}
	ifDelivered, ifDiverted := wanted, wanted
	for _, other := range c.run.calls {
		if other != c && by(other.start, until) && (by(from, other.quiet) || other.unsettled()) {
			ifDelivered = ifDelivered.plus(other.placesAt(pbx, false))
			// A diverted leg has its place while its announcement plays, before any attempt.
			ifDiverted = ifDiverted.plus(other.placesAt(pbx, pbx.diverts != 0 || slices.ContainsFunc(other.attempts, (*attempt).diverted)))
		}
	}
	return !pbx.limits.allow(ifDelivered) || !pbx.limits.allow(ifDiverted)
}
