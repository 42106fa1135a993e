package conformance

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// stops returns the last records of the legs that have ended.
func stops(l *wire.Lab) (all []string) {
	for _, r := range l.Records() {
		if r.Cause != nil {
			all = append(all, fmt.Sprintln(r.ID, r.Type, r.Role, *r.Cause, r.Reason, r.EndedBy, r.Status, r.Caller, r.Called, r.Route, r.Carrier, r.Marks, r.Answered, r.At.Round(time.Second)))
		}
	}
	return all
}

func TestAMovedCallIsTheSameCall(t *testing.T) {
	for name, kind := range callKinds {
		for ending, sequel := range sequels {
			t.Run(name+"/"+ending, func(t *testing.T) {
				stayed, moved := newStage(t, kind).connect(), newStage(t, kind).connect()
				moved.Move(kind.files())
				sequel(stayed)
				sequel(moved)
				expectSameMessages(t, moved.transcript(), stayed.transcript())
				expectSameMessages(t, stops(moved.Lab), stops(stayed.Lab))
				if len(moved.Cluster.Calls) != 0 {
					t.Error("the cluster was not told of the end")
				}
			})
		}
	}
}

// RFC 3261 §12.2.1.1
func TestCSeqRisesWithEachMove(t *testing.T) {
	s := newStage(t, callKind{}).connect()
	last := [2]int{transact(s.Lab, s.caller, s.callee, "INFO").Seq(), transact(s.Lab, s.callee, s.caller, "INFO").Seq()}
	for range 3 {
		s.Move(s.kind.files())
		expectAdmitted(s.Lab, 0, 1)
		next := [2]int{transact(s.Lab, s.caller, s.callee, "INFO").Seq(), transact(s.Lab, s.callee, s.caller, "INFO").Seq()}
		if want := [2]int{last[0] + wire.SeqGap + 1, last[1] + wire.SeqGap + 1}; next != want {
			t.Errorf("the CSeqs are %v, want %v", next, want)
		}
		last = next
	}
	s.caller.Seq -= 2
	expectRefusal(s.Lab, s.caller.Do("INFO"), 500, "out_of_order")
}

func TestAMovedCallKeepsItsPrivacyWhateverItsProfile(t *testing.T) {
	kind := callKinds["OIR"]
	node, _ := kind.files()
	s := newStage(t, kind).connect()
	s.Move(node, wire.Acme)
	transact(s.Lab, s.caller, s.callee, "INFO", deskAsserted).Has("Privacy: id;header;user").Matches("P-Asserted-Identity", "4687190123")

	s.Move(node, strings.ReplaceAll(strings.ReplaceAll(wire.Acme, "acme", "other"), "468719", "468720"))
	transact(s.Lab, s.caller, s.callee, "INFO", deskAsserted).Has("Privacy: id;header;user", "P-Asserted-Identity:")
	expectRefusal(s.Lab, s.caller.Do("REFER", referSomeone), 403, "transfer_unchecked")
}

func TestEveryKindOfCallGoesOnWithNoProfile(t *testing.T) {
	stranger := strings.ReplaceAll(wire.Acme, "acme", "other")
	for name, kind := range callKinds {
		t.Run(name, func(t *testing.T) {
			s := newStage(t, kind).connect()
			s.Move(wire.BaseNode+toCDF, stranger)
			s.talk()
			s.Move(wire.BaseNode+toCDF, stranger)
			s.say(s.callee, "BYE", "X-Last: 1")
			bye := s.sent[len(s.sent)-1]
			if !strings.Contains(bye, "X-Last") || strings.Contains(bye, onCampus) != (name == "private network" || name == "emergency of no PBX") || len(stops(s.Lab)) == 0 {
				t.Errorf("the call should have been charged, and ended with\n%s", bye)
			}
		})
	}
}

func TestACallIsForgottenInSilenceWhateverIsOpenInIt(t *testing.T) {
	for name, open := range map[string]func(*stage){
		"INFO":      func(s *stage) { s.caller.Do("INFO") },
		"re-INVITE": func(s *stage) { s.caller.Do("INVITE", wire.SDP(1)); s.callee.Reply(s.callee.Expect("INVITE"), 180) },
		"no ACK":    func(s *stage) { s.caller.Do("INVITE"); s.callee.Reply(s.callee.Expect("INVITE"), 200, wire.SDP(1)) },
		"new calls": func(s *stage) {
			establish(s.Lab)
			s.dial()
			s.PBX.Reply(s.PBX.Expect("INVITE"), 200, wire.SDP(1))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t, callKinds["referred"]).connect()
			open(s)
			s.Core.Drain()
			s.PBX.Drain()
			s.Move(s.kind.files())
			s.callee.HangUp(s.caller)
		})
	}
}

func TestACallCannotBeRestoredTwice(t *testing.T) {
	s := newStage(t, callKind{}).connect()
	for _, k := range s.Cluster.Calls {
		if err := s.Restore(k); err == nil || !strings.Contains(err.Error(), "here already") {
			t.Errorf("the error is %v", err)
		}
	}
	s.caller.HangUp(s.callee)
}

func TestASilentRestoredCallIsChecked(t *testing.T) {
	for status, ends := range map[int]bool{200: false, 405: false, 408: false, 0: false, 481: true} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			s := newStage(t, callKind{}).connect()
			s.Move(s.kind.files())
			s.Run(time.Minute - time.Second)
			s.Core.ExpectNothing()
			for end := s.Now().Add(62 * time.Second); !s.Core.Pending() && s.Now().Before(end); {
				s.Run(100 * time.Millisecond)
			}
			s.caller.Reply(s.caller.Expect("OPTIONS").Has("Call-ID: "+s.caller.CallID, "To: "+s.caller.Local), 200)
			if options := s.callee.Expect("OPTIONS"); status != 0 {
				s.callee.Reply(options, status)
			} else {
				s.Run(time.Minute)
				s.callee.Drain()
			}
			if ends {
				s.caller.Reply(s.caller.Expect("BYE"), 200)
				s.callee.Reply(s.callee.Expect("BYE"), 481)
				return
			}
			s.Run(5 * time.Minute) // and they are not asked again
			s.caller.HangUp(s.callee)
		})
	}
}

func TestStrayRequests(t *testing.T) {
	s := newStage(t, callKind{}).connect()
	for _, hold := range []func(bool){
		func(on bool) { s.OnCalls(func(c b2bua.Call) { c.Suspend(on) }) },
		func(on bool) {
			for _, e := range s.Engines {
				e.Quiesce(on)
			}
		},
	} {
		hold(true)
		s.Cluster.Strays = b2bua.Sought
		s.caller.Do("BYE")
		s.Core.ExpectNothing()
		s.Cluster.Strays = b2bua.Elsewhere
		expectRefusal(s.Lab, s.caller.Do("BYE"), 503, "dialog_elsewhere").Has("Retry-After:")
		hold(false)
		transact(s.Lab, s.caller, s.callee, "INFO")
	}
}

const (
	pairContact = "Contact: <sip:pair.ims.example>"
	ownContact  = "Contact: <sip:127.0.0.1:5060>"
)

func namedLab(t *testing.T) *wire.Lab {
	return wire.NewLab(t, strings.Replace(wire.BaseNode, "sip: {", "sip: {contact: pair.ims.example, ", 1), wire.Acme)
}

// RFC 3263 §4.3
func TestContactName(t *testing.T) {
	l := namedLab(t)
	update := func(from, to *wire.Leg, there, back string) {
		t.Helper()
		from.Do("UPDATE")
		to.Reply(to.Expect("UPDATE").Has(there), 200)
		from.Expect("200").Has(back)
	}
	l.Core.Invite(extension)
	invite := l.PBX.Expect("INVITE").Has(pairContact).Matches("Via", "127.0.0.1:5060")
	callee := l.PBX.Called(invite, l.PBX.Reply(invite, 180))
	caller := l.Core.Calling(l.Core.Expect("180").Has(ownContact))
	update(caller, callee, pairContact, ownContact)
	update(callee, caller, ownContact, pairContact)

	l.PBX.Reply(invite, 200, wire.SDP(1))
	caller.ACK(l.Core.Expect("200").Has(pairContact))
	l.PBX.Expect("ACK")
	update(caller, callee, pairContact, pairContact)
	update(callee, caller, pairContact, pairContact)

	l.Core.Request("SUBSCRIBE", extension, "Event: dialog")
	l.PBX.Reply(l.PBX.Expect("SUBSCRIBE").Has(ownContact), 200)
	l.Core.Expect("200").Has(ownContact)
}

// RFC 5589 §7.3: the transferor knows its parties only by our Contact.
func TestContactNameStandsForTheOtherParty(t *testing.T) {
	l := namedLab(t)
	transferee, transferor := establish(l)
	l.PBX.Invite(outside, fromAcme)
	consulting, target := l.Transit.Answer(l.Transit.Expect("INVITE"), l.PBX)

	escaped := strings.NewReplacer(";", "%3B", "=", "%3D").Replace(replacesFrom(consulting))
	refer := transact(l, transferor, transferee, "REFER", "Refer-To: <sip:PAIR.ims.example?Replaces="+escaped+">")
	if got := refer.Get("Refer-To"); !strings.HasPrefix(got, "<"+outside+"?Replaces="+target.CallID) {
		t.Errorf("Refer-To is %s", got)
	}
	l.Core.Invite(consulting.Target, fromAcme, "Replaces: "+replacesFrom(consulting))
	l.Transit.Expect("INVITE").To(outside).Has("Replaces: " + replacesAt(target))
}
