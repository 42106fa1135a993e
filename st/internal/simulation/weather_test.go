package simulation

import (
	"net/netip"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

const (
	// No datagram outlives T4, as RFC 3261 §17.1.2.2 assumes.
	maxJitter = agent.T4 - time.Second
	// A connection outlasts a partition that has no more than this to go.
	maxStall = 20 * time.Second
)

// weather is how the network treats packets.
type weather struct {
	latency time.Duration
	// The chances, in percent.
	loss, duplication, lateness int
	jitter                      time.Duration
	partitions                  []partition

	dice    dice
	streams map[stream]time.Time // when the last message of each arrives
}

// partition cuts the node off from one peer, or with no address from all.
type partition struct {
	window
	peer              netip.AddrPort
	inbound, outbound bool
}

type stream struct {
	peer     netip.AddrPort
	fromNode bool
}

func (r *run) planWeather(busy time.Duration) {
	w := &r.weather
	*w = weather{dice: newDice(r.seed, networkStream), streams: map[stream]time.Time{}}
	w.latency = oneOf(r.dice, 0, time.Millisecond, 10*time.Millisecond, 60*time.Millisecond)
	if r.oneIn(5) {
		r.count(cleanRun)
		return
	}
	w.loss, w.duplication, w.lateness = oneOf(r.dice, 0, 2, 5, 10, 20, 30, 50), oneOf(r.dice, 0, 5, 30), oneOf(r.dice, 0, 10, 50)
	w.jitter = oneOf(r.dice, 20*time.Millisecond, 300*time.Millisecond, time.Second, maxJitter)
	for r.oneIn(4) {
		p := partition{window: r.window(busy, 2*time.Second, 15*time.Second, 80*time.Second), inbound: !r.oneIn(3)}
		if p.outbound = !p.inbound || r.oneIn(2); !r.oneIn(3) {
			p.peer = oneOf(r.dice, r.addresses...)
		}
		w.partitions = append(w.partitions, p)
	}
}

// window returns one that begins while calls are likely to be up.
func (d dice) window(busy time.Duration, lengths ...time.Duration) window {
	from := sim.Epoch.Add(d.upTo(busy + 5*time.Second))
	return window{from, from.Add(d.spanning(lengths...))}
}

func (w *weather) clean() bool { return w.jitter == 0 }

// cutOff returns how much longer a packet's way is cut.
func (w *weather) cutOff(p sim.Packet, now time.Time) (left time.Duration) {
	for _, cut := range w.partitions {
		if cut.overlaps(now, now) && (!cut.peer.IsValid() || cut.peer == p.Peer.Addr()) && (p.FromNode && cut.outbound || !p.FromNode && cut.inbound) {
			left = max(left, cut.until.Sub(now))
		}
	}
	return left
}

func (w *weather) delay() time.Duration {
	if w.dice.percent(w.lateness) {
		return w.latency + w.dice.upTo(w.jitter)
	}
	return w.latency
}

// impair returns the delay of each copy of a packet that arrives.
func (r *run) impair(p sim.Packet) (delays []time.Duration) {
	w, now := &r.weather, r.net.Now()
	cut := w.cutOff(p, now)
	switch {
	case cut > maxStall || cut > 0 && !p.Peer.Transport.Reliable():
		r.count(packetCutOff)
		return nil
	case p.Peer.Transport.Reliable():
		r.count(streamPacket)
		return []time.Duration{w.streamDelay(p, now, cut)}
	case w.dice.percent(w.loss):
		r.count(packetLost)
		return nil
	}
	if delays = append(delays, w.delay()); w.dice.percent(w.duplication) {
		r.count(packetDuplicated)
		delays = append(delays, w.delay())
	}
	if delays[0] > w.latency {
		r.count(packetDelayed)
	}
	return delays
}

// streamDelay turns loss into delay, and keeps the order, as TCP does.
func (w *weather) streamDelay(p sim.Packet, now time.Time, stall time.Duration) time.Duration {
	delay := stall + w.delay()
	for resend := 200 * time.Millisecond; resend < agent.T2 && w.dice.percent(w.loss); resend *= 2 {
		delay += resend
	}
	s := stream{p.Peer.Addr(), p.FromNode}
	if ahead := w.streams[s]; ahead.After(now.Add(delay)) {
		delay = ahead.Sub(now)
	}
	w.streams[s] = now.Add(delay)
	return delay
}
