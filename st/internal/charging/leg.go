package charging

import (
	"bytes"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

// leg is one charging session. Its Record is the latest that it has had, less the
// media. From the Start on its texts do not change, so copies may share them.
type leg struct {
	Record

	media       [2]uint64 // a digest of each side's SDP in force
	negotiation Texts     // the method and SDP of a change that is under way

	interval, due Millis
	place         int // in the schedule, if due is set

	kept *keptCall // nil unless the cluster has a checkpoint of the call
}

const (
	mediaTags tagSet = 1<<CallerSDP | 1<<CalleeSDP
	// attemptTags are void when another attempt is made.
	attemptTags tagSet = 1<<Route | 1<<Carrier | 1<<CarrierID | 1<<OutgoingCallID | 1<<TerminatingIOI | 1<<CalleeSDP

	presentationMarks = CallerRestricted | FromRestricted
)

func (g *leg) started() bool { return g.Kind != 0 }

func (g *leg) route(e *event) {
	if e.marks.Has(Diverted) && g.Role == Terminating {
		g.divert(e)
		return
	}
	if e.role == Originating { // OIR has had its say
		g.Marks &^= presentationMarks
	}
	g.Marks, g.Diversions = g.Marks&^CalleeOffered|e.marks, max(g.Diversions, e.diversions)
	g.Texts = g.Texts.update(e.texts, attemptTags)
}

// divert notes on the incoming leg where the call went.
func (g *leg) divert(e *event) {
	g.Marks, g.Diversions = g.Marks&^CalleeOffered|Diverted, e.diversions
	g.Texts = add(g.Texts.update(nil, attemptTags|1<<OtherParty), OtherParty, e.texts.Get(Called))
}

func (l *Ledger) follow(g *leg, e *event) {
	switch {
	case e.kind == ended:
		l.end(g, e)
	case g.started():
		l.negotiate(g, e)
	default:
		g.Marks |= e.marks | CalleeOffered.If(g.Texts.Get(CallerSDP) == nil && e.texts.Get(CalleeSDP) != nil)
		if g.Texts = g.Texts.update(e.texts, 0); e.kind == acknowledged {
			l.start(g, e.answered, e.at)
		}
	}
}

func (l *Ledger) start(g *leg, answered, at Millis) {
	setup := g.Texts.update(nil, 1<<Method)
	setup = addMedia(setup, latestSDP(setup, g.Marks))
	g.Kind, g.Status, g.Answered, g.At, g.Texts = Start, uint16(parser.StatusOK), answered, at, setup
	g.media = digests(setup)
	l.out = g.Record
	l.issue(g, &l.out)
	g.Marks &^= CalleeOffered
	g.Texts = bytes.Clone(setup.update(nil, mediaTags))
	l.recycle(setup)
}

// negotiate makes an Interim when an offer has been accepted and changes the session.
func (l *Ledger) negotiate(g *leg, e *event) {
	if e.kind == offered {
		g.negotiation = nil // that of an offer that failed
	}
	if e.texts.tags()&mediaTags == 0 && e.kind != offered && g.negotiation == nil {
		return
	}
	if g.negotiation.tags()&mediaTags == 0 {
		g.Marks = g.Marks&^CalleeOffered | CalleeOffered.If(e.texts.Get(CalleeSDP) != nil)
	}
	g.negotiation = g.negotiation.update(e.texts, 0)
	if e.kind != settled || g.negotiation.tags()&mediaTags != mediaTags {
		return
	}
	if media := digests(g.negotiation); media != g.media {
		g.media, g.Texts = media, addMedia(slices.Clip(g.Texts), latestSDP(g.negotiation, g.Marks))
		l.report(g, Interim, e.at, g.negotiation)
	}
	g.negotiation = nil
}

// latestSDP returns the answer, or else the offer.
func latestSDP(texts Texts, marks Marks) []byte {
	offer, answer := texts.Get(CallerSDP), texts.Get(CalleeSDP)
	if answer == nil || offer != nil && marks.Has(CalleeOffered) {
		return offer
	}
	return answer
}

// addMedia adds each kind of stream that is in use and not yet listed.
func addMedia(texts Texts, sdp []byte) Texts {
	for line := range bytes.Lines(sdp) {
		stream, isStream := bytes.CutPrefix(line, []byte("m="))
		kind, port, _ := bytes.Cut(stream, []byte(" "))
		if !isStream || bytes.HasPrefix(port, []byte("0 ")) || !parser.IsToken(kind) {
			continue
		}
		count, listed := 0, false
		for known := range texts.All(Media) {
			count, listed = count+1, listed || bytes.Equal(known, kind)
		}
		if !listed && count < maxMedia {
			texts = add(texts, Media, kind)
		}
	}
	return texts
}

// digests leave out the origin line, whose version some endpoints raise at every refresh.
func digests(texts Texts) (sums [2]uint64) {
	for side := range sums {
		sdp := texts.Get(CallerSDP + Tag(side))
		_, afterOrigin, _ := bytes.Cut(sdp, []byte("\no="))
		if _, rest, ok := bytes.Cut(afterOrigin, []byte("\n")); ok {
			sdp = rest
		}
		sums[side] = xxhash.Sum64(sdp)
	}
	return sums
}

// report makes the next record of a leg that has started, with some texts for that record alone.
func (l *Ledger) report(g *leg, kind Kind, at Millis, more Texts) {
	g.Kind, g.At = kind, max(at, g.At) // whatever the clock does
	g.Number++
	l.out = g.Record
	l.out.Texts = append(l.copyOf(g.Texts), more...)
	if more.tags()&mediaTags == 0 {
		l.out.Marks &^= CalleeOffered
	}
	l.issue(g, &l.out)
	l.recycle(l.out.Texts)
	l.reschedule(g, at)
}

func (l *Ledger) end(g *leg, e *event) {
	delete(l.legs, e.call|g.Leg.side())
	var room [64]byte
	why := add(append(Texts(room[:0]), e.texts...), Reason, e.ending.String())
	if e.answered == 0 && !g.started() {
		g.Kind, g.At, g.Status, g.Cause = Event, max(e.at, g.Requested), e.status, causeOfFailure(e)
		g.Texts = g.Texts.update(why, 1<<Callee|1<<Method)
		g.Texts = addMedia(g.Texts, g.Texts.Get(CallerSDP))
		l.out = g.Record
		l.issue(g, &l.out)
		l.recycle(g.Texts)
		return
	}
	cause := causeOfStop(e.ending, g.started())
	if !g.started() {
		l.start(g, e.answered, e.at)
	}
	g.Cause, g.interval = cause, 0
	l.report(g, Stop, e.at, why)
}

func causeOfFailure(e *event) Cause {
	switch status := parser.Status(e.status); {
	case !status.Failure():
		return Unspecified
	case status < parser.StatusBadRequest:
		return -Cause(status)
	}
	return Cause(e.status)
}

func causeOfStop(why b2bua.Ending, acknowledged bool) Cause {
	switch {
	case why == b2bua.Panicked:
		return InternalError
	case !acknowledged:
		return SetupFailed
	case why == b2bua.HungUp || why == b2bua.Cleared || why == b2bua.TooLong:
		return NormalEnd
	}
	return Unspecified
}
