package demo

import (
	"cmp"
	"fmt"
	"runtime"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

// requestURI stands for the Request-URI where a header is named.
const requestURI = "Request-URI"

// stage is the playing of one scenario.
type stage struct {
	*Lab
	node Node

	ladder  ladder
	checks  []string // what has been found right
	failure string
}

// play returns once the scenario is over, or has failed.
func (s *stage) play(sc scenario) {
	for name, p := range s.peers {
		p.Node, p.Script = s.node.SIP, s
		p.Trace = func(m *sim.LiveMessage, sent bool) { s.ladder.add(name, m, sent) }
	}
	over := make(chan struct{})
	go func() {
		defer close(over)
		sc.play(s)
		s.checkNothingIsLeft()
	}()
	<-over
}

// Helper implements [sim.LiveScript].
func (*stage) Helper() {}

// Fatalf implements [sim.LiveScript].
func (s *stage) Fatalf(format string, args ...any) {
	s.failure = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func (s *stage) peer(name string) *sim.LivePeer { return s.peers[name] }

// dial sends an INVITE that the node should take on.
func (s *stage) dial(caller, uri string, headers ...string) *sim.LiveMessage {
	invite := s.peer(caller).Request("INVITE", uri, headers...)
	s.peer(caller).Expect("100")
	return invite
}

// check asserts a header of a message from the node, or with "" its absence.
func (s *stage) check(m *sim.LiveMessage, header, want string) {
	got := m.Header(header)
	if header == requestURI {
		got = m.URI
	}
	if got != want {
		s.Fatalf("%s is %s, and should be %s, in\n%s", header, cmp.Or(got, "absent"), cmp.Or(want, "absent"), m.Text)
	}
	s.checks = append(s.checks, header+" is "+cmp.Or(want, "removed"))
}

// confirm asserts any other fact.
func (s *stage) confirm(holds bool, fact string) {
	if !holds {
		s.Fatalf("it is not so that %s", fact)
	}
	s.checks = append(s.checks, fact)
}

func (s *stage) checkNothingIsLeft() {
	for end := time.Now().Add(sim.LivePatience); s.node.Calls() > 0 && time.Now().Before(end); {
		time.Sleep(time.Millisecond)
	}
	for _, p := range s.peers {
		p.ExpectNothing()
	}
	s.confirm(s.node.Calls() == 0, "the node has no call left")
}
