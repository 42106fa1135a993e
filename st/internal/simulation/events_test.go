package simulation

import (
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

// event is something that must occur over the seeds, or they prove nothing about it.
type event = agent.Event

const (
	terminatingCall   event = "terminating call"
	originatingCall   event = "originating call through the core"
	directCall        event = "originating call from the PBX itself"
	twoPassCall       event = "call from PBX to PBX"
	savedByFailover   event = "call answered after failover"
	savedByReselect   event = "call answered on a second route"
	secondPassRefused event = "second pass turned away"

	limitReached    event = "PBX with as many answered calls as its limit"
	numberRewritten event = "dialled number normalized"
	carrierUsed     event = "INVITE to a pre-selected carrier"
	crankedBack     event = "crank-back"
	savedByCrank    event = "call answered after crank-back"
	savedByDivert   event = "call answered after diversion"
	overflowed      event = "diversion of a call that was not admitted"
	callerNotified  event = "181 to the caller"

	callerShown      event = "caller shown to a PBX"
	callerHidden     event = "private caller hidden from a PBX"
	callerOverridden event = "private caller shown by override"
	calleeShown      event = "callee shown to a PBX"
	calleeHidden     event = "private callee hidden from a PBX"
	calleeOverridden event = "private callee shown by override"
	markedByOIR      event = "caller marked private by OIR"
	markedByTIR      event = "callee marked private by TIR"

	cleanRun         event = "run on a clean network"
	packetSent       event = "packet"
	streamPacket     event = "packet over TCP"
	packetLost       event = "packet lost"
	packetCutOff     event = "packet lost in a partition"
	packetDuplicated event = "packet duplicated"
	packetDelayed    event = "packet delayed"

	excusedVanished   event = "excused: an end vanished"
	excusedLapse      event = "excused: lost for a whole timeout"
	excusedOverdue    event = "excused: several round trips held up"
	excusedReadmitted event = "excused: INVITE refused, then taken"

	drainedAtOnce      event = "run drained within two timeouts"
	drainedAtMaxLength event = "run drained at the maximum length"
)

var shardCounts = []event{"run with 1 shard", "run with 2 shards", "run with 3 shards", "run with 4 shards"}

// rareEvents come once in hundreds of seeds, so only a soak is sure to have them.
var rareEvents = []event{excusedOverdue, excusedReadmitted, secondPassRefused}

func allEvents() []event {
	events := slices.Concat(shardCounts, []event{
		terminatingCall, originatingCall, directCall, twoPassCall, savedByFailover, savedByReselect,
		limitReached, numberRewritten, carrierUsed, crankedBack, savedByCrank, savedByDivert, overflowed, callerNotified,
		callerShown, callerHidden, callerOverridden, calleeShown, calleeHidden, calleeOverridden, markedByOIR, markedByTIR,
		cleanRun, packetSent, streamPacket, packetLost, packetCutOff, packetDuplicated, packetDelayed,
		excusedVanished, excusedLapse, excusedOverdue, excusedReadmitted, drainedAtOnce, drainedAtMaxLength,
	}, adviceEvents, chargingEvents, announcementEvents, agent.Events)
	for _, d := range diversions {
		events = append(events, d.name)
	}
	for _, g := range gates {
		events = append(events, g.name)
	}
	for _, c := range slices.Concat(interruptions, setupCauses, dialogCauses) {
		events = append(events, c.name)
	}
	return events
}

func (r *run) count(e event) { r.counts[e]++ }

func (r *run) countRouting(c *call) {
	if !slices.ContainsFunc(c.Dialogs, won) {
		return
	}
	last := c.attempts[len(c.attempts)-1]
	if len(last.targets) > 1 {
		r.count(savedByFailover)
	}
	if last.diverted() {
		r.count(savedByDivert)
	}
	if c.anyBefore(last, (*attempt).congested) {
		r.count(savedByCrank)
	}
	if c.toPBX(last) && c.anyBefore(last, c.toPBX) {
		r.count(savedByReselect)
	}
}
