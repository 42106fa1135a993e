package agent

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// Script is what one party to a call is like, and what its user does.
type Script struct {
	// Steps are taken in each of the party's dialogs.
	Steps []Step
	// HangUp is when the user ends the call, in whatever way its state allows.
	HangUp Moment
	// Vanish is when the party stops sending. One that Forgets still answers 481, as after a restart.
	Vanish  Moment
	Forgets bool

	// Proxies is how many record-route on the party's side. The one nearest to
	// the node may be a Strict router, and may go ByName.
	Proxies        int
	Strict, ByName bool

	// Identity is header lines for each of the party's messages. The target of a diversion has none.
	Identity string
	// Screened has a privacy service take Warning out of what the party gets (RFC 3323 §5.3).
	Screened bool

	// Tariff, if set, is the tariff information that each of the party's INFOs has (TS 29.658).
	Tariff string

	// Reliable is support for RFC 3262, and Timer for RFC 4028.
	Reliable, Timer bool
	// Interval is the session interval in seconds that a caller asks for, or the least that a callee takes.
	Interval int
	// ACKDelay is how long the party takes to acknowledge a 2xx.
	ACKDelay time.Duration

	// A caller's INVITE may have a LateOffer, and so many bytes of Padding.
	LateOffer bool
	Padding   int
	// EarlyBYE has a caller give up with BYE rather than CANCEL (RFC 3261 §15).
	EarlyBYE bool

	// Reaction is what a callee does with the INVITE.
	Reaction
	// Diverted takes its place where the Request-URI has a cause (RFC 4458).
	Diverted Reaction
	// Congested has an INVITE with a routing number (RFC 4694) refused with 503.
	Congested bool
	// MovedTo is the Contact of a 302.
	MovedTo string
	// Challenge is 401 or 407 for a callee that wants credentials, in INVITE and BYE.
	Challenge parser.Status
	// Forks is how many devices ring besides the first, and Surplus how many of them answer too.
	Forks, Surplus int
}

// Reaction is what a callee does with an INVITE.
type Reaction struct {
	// Progress is how far the call gets before its final response.
	Progress Progress
	// Final is that response, or 0 for none, and Delay is how long it takes.
	Final parser.Status
	Delay time.Duration
}

// Progress is how far a callee gets with provisional responses.
type Progress uint8

// The degrees of progress.
const (
	Silent Progress = iota
	Trying
	Ringing
)

// Moment is a time after a party first hears of its call, or the arrival of
// its nth message, whichever is set and comes first.
type Moment struct {
	After   time.Duration
	Message int
}

// Step is an action some time after a dialog is confirmed, or if it is Early, after it begins.
type Step struct {
	Action Action
	After  time.Duration
	Early  bool
}

// Action is a request inside a dialog.
type Action uint8

// The actions. Only the first two are possible in an early dialog.
const (
	Info Action = iota
	Update
	Refer
	Reinvite
	// LateReinvite has no offer.
	LateReinvite
	// CancelledReinvite is cancelled at its first provisional response.
	CancelledReinvite
	// UnwelcomeReinvite has an offer that the far end turns down.
	UnwelcomeReinvite
	// Actions is how many a script may choose from.
	Actions

	refresh
)
