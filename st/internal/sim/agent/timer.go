package agent

import (
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// MinInterval is the shortest session interval, in seconds (RFC 4028 §4).
const MinInterval = 90

// timer is a session timer (RFC 4028). The first INVITE settles its interval
// and refresher for good, so that refreshes that cross cannot disagree.
type timer struct {
	interval  int // in seconds, or 0 for none
	refresher bool
	restarts  int
}

// Interval returns the session interval that the party keeps to, or 0.
func (d *Dialog) Interval() time.Duration { return time.Duration(d.interval) * time.Second }

func sessionExpires(interval int, byClient bool) string {
	if byClient {
		return strconv.Itoa(interval) + ";refresher=uac"
	}
	return strconv.Itoa(interval) + ";refresher=uas"
}

// requestTimer follows RFC 4028 §7.4.
func (d *Dialog) requestTimer(x *Exchange, c *content) {
	if d.interval > 0 && d.established { // before that, the far end may not know of the timer
		x.Interval = d.interval
		c.add("Supported", "timer")
		c.add("Session-Expires", sessionExpires(d.interval, d.refresher))
	}
}

// takeTimer follows RFC 4028 §7.2 for a 2xx.
func (d *Dialog) takeTimer(x *Exchange, m *message) {
	interval := m.number(parser.HeaderSessionExpires)
	byClient := strings.HasSuffix(m.get(parser.HeaderSessionExpires), ";refresher=uac")
	if interval < x.Interval && !d.Announced { // if the far end knows nothing of timers, the node must speak for it: §8.2
		d.leg.report(Diverged, m, "it has lost the session interval")
	}
	if x.Dialog == nil && d.Party.Timer {
		d.interval, d.refresher = interval, byClient
	}
	if interval > 0 && d.interval > 0 {
		d.leg.require(interval == d.interval && byClient == d.refresher, m, "it changes the session timer")
		d.restartTimer()
	}
}

// grantTimer follows RFC 4028 §9.
func (d *Dialog) grantTimer(req *message, c *content) {
	if req.to.tag == "" && d.Party.Timer {
		d.interval, d.refresher = req.number(parser.HeaderSessionExpires), d.leg.oneIn(2)
	}
	if d.interval == 0 {
		return
	}
	c.add("Session-Expires", sessionExpires(d.interval, !d.refresher))
	if req.lists(parser.HeaderSupported, "timer") {
		c.add("Require", "timer")
	}
	d.restartTimer()
}

// restartTimer follows RFC 4028 §10.
func (d *Dialog) restartTimer() {
	d.restarts++
	l, restarts, began, interval := d.leg, d.restarts, d.leg.net.Now(), d.Interval()
	current := func() bool { return d.restarts == restarts && d.Up() }
	if d.refresher {
		l.watch(interval/2, func() {
			if current() {
				l.Counts[sessionRefreshed]++
				d.take(refresh, 2*maxTries)
			}
		})
	}
	l.watch(interval-min(32*time.Second, interval/3), func() {
		if current() {
			l.Counts[sessionExpired]++
			l.call.reportOverdue(began, d.Party, "a session refresh")
			d.HangUp()
		}
	})
}
