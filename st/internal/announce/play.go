package announce

import (
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/park"
	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
)

// What the loops do. None of it blocks or, once a Play is warm, allocates.

// Order asks for an announcement to be played to a parked call.
type Order struct {
	Waiter       park.Waiter
	Announcement *announcement.Announcement
	// Refusal is what the call is to get afterwards, or nil if it goes on.
	Refusal *b2bua.Refusal
	// Established answers the call. Otherwise it gets early media.
	Established bool
	MaxLength   time.Duration
}

// news is what has happened to a play since the worker last looked.
type news = uint32

const (
	ordered   news = 1 << iota
	confirmed      // by the caller's PRACK or ACK
	reoffered
	timedOut
	dropped
	serverAnswered // these two are about a SIP call to the media server
	serverEnded
)

// Play is an order that has been taken. There is a fixed number of them, and each
// is in the queue at most once, so there is always room for news.
type Play struct {
	Order
	player *Player
	news   atomic.Uint32

	offer  []byte // after the order, the worker reads it only on the call's loop
	answer []byte // and it writes this only there

	serverAnswer []byte
	serverStatus parser.Status

	session *session // the worker's
}

// Order returns nil if too many are playing. Otherwise the call is to be parked for
// [Player.Patience], and will be woken. The order must then be dropped, woken or not.
func (p *Player) Order(order Order, offer []byte) *Play {
	select {
	case play := <-p.idle:
		play.Order, play.offer = order, append(play.offer[:0], offer...)
		play.post(ordered)
		return play
	default:
		p.results[overflow].Add(1)
		return nil
	}
}

// Patience is how long a call waits for its answer, should the worker itself be held up.
func (p *Player) Patience() time.Duration { return p.server.Timeout + time.Second }

// Answer returns the SDP that the caller has been given. It is for the call's loop, once that has happened.
func (play *Play) Answer() []byte { return play.answer }

// Confirm says that the caller is ready to listen.
func (play *Play) Confirm() { play.post(confirmed) }

// Reoffer hands over a later offer of the caller's.
func (play *Play) Reoffer(offer []byte) {
	play.offer = append(play.offer[:0], offer...)
	play.post(reoffered)
}

// Drop says that the call waits no longer. The play must not be used again.
func (play *Play) Drop(outOfTime bool) {
	if outOfTime {
		play.post(dropped | timedOut)
	} else {
		play.post(dropped)
	}
}

func (play *Play) post(n news) {
	if p := play.player; play.news.Or(n) == 0 {
		p.queue <- play
		p.host.Kick()
	}
}
