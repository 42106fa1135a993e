package demo

import (
	"context"
	cryptorand "crypto/rand"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

const (
	// trafficLasts bounds the records that a forgotten demo piles up.
	trafficLasts = time.Hour
	meanCallRate = 6.0 // a second
	longestCall  = 30 * time.Second
	busyShare    = 0.08
	barredShare  = 0.07
	// The surgery is often busy, and its calls are then diverted.
	surgery, surgeryBusyShare = "+46406280400", 0.4
)

// town gives the console something to show: it calls the PBXs of files/town, and answers for them.
type town struct {
	callers, callees *exchange
	stop             context.CancelFunc
	running          sync.WaitGroup
}

// errand is a kind of call. In a number, x stands for any digit and n for any but 0.
type errand struct {
	name, from, to string
	// pbx is the one that makes the call, or "" for a call to one.
	pbx string
}

// errands are chosen evenly, so the common ones are repeated. The numbers of
// people and companies are in ranges that are set aside for fiction.
var errands = []errand{
	{"", "+467017406nx", "+468465004xx", ""},
	{"", "+467017406nx", "+468465004xx", ""},
	{"", "+467017406nx", "+46846500400", ""},
	{"", "+467017406nx", "+46846500400", ""},
	{"Harbour Office", "+442079460xxx", "+46846500400", ""},
	{"", "+467017406nx", "+463139006xx", ""},
	{"Harbour Office", "+442079460xxx", "+463139006xx", ""},
	{"", "+467017406nx", surgery, ""},
	{"", "+467017406nx", surgery, ""},
	{"Northern Tours", "+442079460xxx", "+46980319200", ""},
	{"Bergvik Freight", "+463139006xx", "+442079460xxx", "bergvik-freight"},
	{"Bergvik Freight", "+463139006xx", "+467017406nx", "bergvik-freight"},
	{"Fyrhamn Insurance", "+468465004xx", "+467017406nx", "fyrhamn-insurance"},
}

var barredErrands = []errand{
	{"Prize Draw", "+441632960xxx", "+468465004xx", ""},
	{"Bergvik Freight", "+463139006xx", "+46900123456", "bergvik-freight"},
}

func newTown() (*town, error) {
	callers, err := newExchange()
	if err != nil {
		return nil, err
	}
	callees, err := newExchange()
	if err != nil {
		callers.socket.Close()
		return nil, err
	}
	return &town{callers: callers, callees: callees, stop: func() {}}, nil
}

// wake starts the traffic.
func (t *town) wake(ctx context.Context, node netip.AddrPort) {
	ctx, t.stop = context.WithCancel(ctx)
	for _, e := range []*exchange{t.callers, t.callees} {
		t.running.Go(func() {
			e.serve(func(l *line, invite signal) { t.running.Go(func() { l.answer(ctx, invite) }) })
		})
	}
	t.running.Go(func() {
		for began := time.Now(); time.Since(began) < trafficLasts; {
			tide := 1 + 0.35*math.Sin(time.Since(began).Seconds()/11)
			select {
			case <-ctx.Done():
				return
			case <-time.After(time.Duration((0.3 + 1.4*rand.Float64()) / (meanCallRate * tide) * float64(time.Second))):
				t.running.Go(func() { t.call(ctx, node) })
			}
		}
	})
}

func (t *town) close() {
	t.stop()
	t.callers.socket.Close()
	t.callees.socket.Close()
	t.running.Wait()
}

func between(least, most time.Duration) time.Duration { return least + rand.N(most-least) }

// anyNumber fills in a pattern of errands.
func anyNumber(pattern string) string {
	return strings.Map(func(r rune) rune {
		switch r {
		case 'x':
			return '0' + rand.N[rune](10)
		case 'n':
			return '1' + rand.N[rune](9)
		}
		return r
	}, pattern)
}

// call plays a caller, who hangs up after a while if the call is answered.
func (t *town) call(ctx context.Context, node netip.AddrPort) {
	kinds := errands
	if rand.Float64() < barredShare {
		kinds = barredErrands
	}
	kind := kinds[rand.N(len(kinds))]
	l := t.callers.open(node, cryptorand.Text())
	defer l.close()

	caller, uri, via := "<tel:"+anyNumber(kind.from)+">", "tel:"+anyNumber(kind.to), l.newVia()
	if kind.name != "" {
		caller = `"` + kind.name + `" ` + caller
	}
	headers := []string{"From: " + caller + ";tag=caller", "To: <" + uri + ">", "P-Asserted-Identity: " + caller, l.contact()}
	if kind.pbx != "" {
		headers = append(headers, "P-Served-User: <sip:"+kind.pbx+"@ims.example>;sescase=orig", fmt.Sprintf("Route: <sip:%v;lr>", t.callees.addr))
	}
	l.request("INVITE", uri, via, 1, headers...)

	final, ok := l.await(ctx, time.Minute, func(s signal) bool { return s.status >= parser.StatusOK })
	if !ok {
		return
	}
	parties := final.copied(parser.HeaderFrom, parser.HeaderTo)
	if !final.status.Success() {
		l.request("ACK", uri, via, 1, parties...)
		return
	}
	var contact parser.Address
	_ = contact.Parse([]byte(final.header(parser.HeaderContact))) // the node's own
	l.request("ACK", string(contact.URI.Text), l.newVia(), 1, parties...)
	if _, hungUp := l.await(ctx, between(3*time.Second, longestCall), isMethod("BYE")); !hungUp {
		l.request("BYE", string(contact.URI.Text), l.newVia(), 2, parties...)
	}
}

// answer plays a callee up to its final response. The exchange accepts the BYE.
func (l *line) answer(ctx context.Context, invite signal) {
	defer l.close()
	cancelled := func(least, most time.Duration) bool {
		_, got := l.await(ctx, between(least, most), isMethod("CANCEL"))
		if got {
			l.reply(invite, parser.StatusRequestTerminated)
		}
		return got
	}
	l.reply(invite, parser.StatusTrying)
	if cancelled(30*time.Millisecond, 220*time.Millisecond) {
		return
	}
	share := busyShare
	if strings.Contains(invite.header(parser.HeaderTo), surgery) {
		share = surgeryBusyShare
	}
	if rand.Float64() < share {
		l.reply(invite, parser.StatusBusyHere)
		return
	}
	l.reply(invite, parser.StatusRinging)
	if !cancelled(500*time.Millisecond, 3*time.Second) {
		l.reply(invite, parser.StatusOK)
	}
}

func isMethod(method string) func(signal) bool {
	return func(s signal) bool { return s.method == method }
}

// await accepts the requests that come on a line, until a message is the wanted one or the time is up.
func (l *line) await(ctx context.Context, patience time.Duration, wanted func(signal) bool) (signal, bool) {
	for timeout := time.After(patience); ; {
		select {
		case <-ctx.Done():
			return signal{}, false
		case <-timeout:
			return signal{}, false
		case s := <-l.inbox:
			if s.method != "" && s.method != "ACK" && s.method != "INVITE" {
				l.reply(s, parser.StatusOK)
			}
			if wanted(s) {
				return s, true
			}
		}
	}
}
