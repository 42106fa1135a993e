package b2bua_test

import (
	"slices"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

func TestParkedCallResumesAsItCame(t *testing.T) {
	r := newRig(t, b2bua.Config{})
	var wakeups []b2bua.Wakeup
	var tickets []b2bua.Ticket
	r.route = func(call b2bua.Call, req *parser.Message) *b2bua.Refusal {
		call.Accept() // not for an INVITE
		if wakeups = append(wakeups, call.Wakeup()); len(wakeups) < 3 {
			req.Add(parser.HeaderSubject, []byte("lost"))
			tickets = append(tickets, call.Ticket())
			call.Park(time.Second)
		}
		return nil
	}
	r.invite("one")
	r.expect("100")
	r.wait(time.Second)
	r.engine.Unpark(r.now, tickets[0])
	r.engine.Unpark(r.now, b2bua.Ticket{})
	r.expect("")
	r.engine.Unpark(r.now, tickets[1])
	r.engine.Unpark(r.now, tickets[1])
	invite := r.expect("INVITE")
	r.reply(invite, 486)
	if invite.Has(parser.HeaderSubject) || !slices.Equal(wakeups, []b2bua.Wakeup{b2bua.Arrived, b2bua.TimedOut, b2bua.Unparked}) || len(r.ended) != 1 {
		t.Errorf("wakeups %v, endings %v, and\n%s", wakeups, r.ended, invite.Bytes())
	}
}

func TestParkingForEverIsRefused(t *testing.T) {
	r := newRig(t, b2bua.Config{})
	r.route = func(call b2bua.Call, _ *parser.Message) *b2bua.Refusal { call.Park(0); return nil }
	r.invite("one")
	r.wait(200 * time.Millisecond)
	r.expect("100 480")
}

// registrar is a rig that serves REGISTER.
type registrar struct{ *rig }

func (registrar) Serves(method parser.Method) bool { return method == parser.REGISTER }

func TestPolicyAnswersOnlyWhatItServes(t *testing.T) {
	r := newRig(t, b2bua.Config{})
	send := func(method, callID string) { r.receive(requestText(method, callID, 1, "<sip:b@b>", "")) }
	send("REGISTER", "unserved")
	r.expect("405")

	r.engine = b2bua.NewEngine(b2bua.Config{}, r, registrar{r})
	send("REGISTER", "ignored")
	r.expect("405")
	r.route = func(call b2bua.Call, _ *parser.Message) *b2bua.Refusal { call.Accept(); return nil }
	send("PUBLISH", "unserved")
	send("REGISTER", "served")
	send("MESSAGE", "served")
	if r.expect("405 200 200"); !slices.Equal(r.ended, []b2bua.Ending{b2bua.Refused, b2bua.Completed, b2bua.Completed}) {
		t.Errorf("the endings are %v", r.ended)
	}
}
