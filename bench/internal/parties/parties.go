// Package parties plays the two ends of calls that stay up until a test acts
// on them. Both ends speak UDP to one proxy, read with sipgo's parser, and
// retransmit, so a slow machine only makes them slower.
package parties

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
)

// Side is one end of a call.
type Side int

// The sides.
const (
	Caller Side = iota
	Callee
)

func (s Side) String() string { return [...]string{"caller", "callee"}[s] }

func (s Side) other() Side { return 1 - s }

// Refusal is the status of a final response that is not a 2xx.
type Refusal int

func (r Refusal) Error() string { return "refused with " + strconv.Itoa(int(r)) }

// Parties is a calling and an answering user agent. It is safe for concurrent use.
type Parties struct {
	agents [2]*agent
	serial atomic.Uint64

	mu     sync.Mutex
	faults []error
}

// Listen starts both agents, on free ports of the proxy's address.
func Listen(proxy netip.AddrPort) (*Parties, error) {
	p := &Parties{}
	for side := range p.agents {
		var err error
		if p.agents[side], err = listen(p, Side(side), proxy); err != nil {
			p.Close()
			return nil, err
		}
	}
	return p, nil
}

// Close stops the agents, and hangs up nothing.
func (p *Parties) Close() {
	for _, a := range p.agents {
		if a != nil {
			a.close()
		}
	}
}

// CalleeAddr returns where calls are answered.
func (p *Parties) CalleeAddr() netip.AddrPort { return p.agents[Callee].addr }

// Faults returns what either agent has received that it never should: a message
// that does not parse, a request in no dialog, or a CSeq that does not rise.
func (p *Parties) Faults() []error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.faults)
}

func (p *Parties) fault(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faults = append(p.faults, err)
}

func (p *Parties) token() string { return "t" + strconv.FormatUint(p.serial.Add(1), 10) }

// Setup describes a new call.
type Setup struct {
	// Server, if set, is where the proxy must send the INVITE.
	Server netip.AddrPort
	// Private has the first INVITE, and no later message, ask for privacy.
	Private bool
}

// Dial makes a call to +4687190123, and returns once the callee has the ACK.
// If the call is not answered, the error is a Refusal or a timeout.
func (p *Parties) Dial(setup Setup) (*Call, error) {
	caller := p.agents[Caller].newCall(setup.Server)
	privacy := ""
	if setup.Private {
		privacy = "Privacy: id;user\r\n"
	}
	answer, err := caller.request("INVITE", privacy)
	if err != nil {
		return nil, fmt.Errorf("%s: INVITE: %w", caller.callID, err)
	}
	callee := p.agents[Callee].leg(value(answer.GetHeader(legHeader)))
	if callee == nil {
		return nil, fmt.Errorf("%s: the answer is not the callee's:\n%v", caller.callID, answer)
	}
	call := &Call{[2]*leg{caller, callee}}
	return call, call.await(Callee, "the first ACK", func(s Seen) bool { return s.Acks > 0 })
}

// Call is a call that was answered. It takes one action at a time.
type Call struct{ legs [2]*leg }

// Seen is what a side has received in a call, less retransmissions.
type Seen struct {
	Invites, Acks, Byes int
	// Identified counts the messages that held the caller's number.
	Identified int
}

// ID returns the caller's Call-ID.
func (c *Call) ID() string { return c.legs[Caller].callID }

// Seen returns what a side has received so far.
func (c *Call) Seen(side Side) Seen {
	seen, _ := c.legs[side].watch()
	return seen
}

// Reinvite has a side hold or resume the call, and returns once the other has the ACK.
func (c *Call) Reinvite(from Side) error {
	before := c.Seen(from.other())
	if _, err := c.legs[from].request("INVITE", ""); err != nil {
		return fmt.Errorf("%s: the %v's re-INVITE: %w", c.ID(), from, err)
	}
	return c.await(from.other(), "the ACK of a re-INVITE", func(s Seen) bool { return s.Acks > before.Acks })
}

// HangUp has a side send BYE, and returns once it has a 2xx and the other has a BYE.
func (c *Call) HangUp(from Side) error {
	if c.Seen(from).Byes+c.Seen(from.other()).Byes > 0 {
		return fmt.Errorf("%s was dropped before the %v hung up", c.ID(), from)
	}
	if _, err := c.legs[from].request("BYE", ""); err != nil {
		return fmt.Errorf("%s: the %v's BYE: %w", c.ID(), from, err)
	}
	return c.AwaitBye(from.other())
}

// AwaitBye waits until a side has a BYE.
func (c *Call) AwaitBye(side Side) error {
	return c.await(side, "a BYE", func(s Seen) bool { return s.Byes > 0 })
}

func (c *Call) await(side Side, what string, done func(Seen) bool) error {
	if !c.legs[side].await(done) {
		return fmt.Errorf("%s: the %v waited %v for %s", c.ID(), side, patience, what)
	}
	return nil
}

// Each runs act for 0 to count-1, with at most width in flight. It begins no more after a failure.
func Each(count, width int, act func(i int) error) error {
	var (
		next    atomic.Int64
		workers sync.WaitGroup
		errs    = make([]error, width)
	)
	for w := range width {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < count; i = int(next.Add(1)) - 1 {
				if errs[w] = act(i); errs[w] != nil {
					next.Store(int64(count))
				}
			}
		})
	}
	workers.Wait()
	errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil })
	const shown = 5
	if len(errs) > shown {
		errs = append(errs[:shown], fmt.Errorf("and %d more", len(errs)-shown))
	}
	return errors.Join(errs...)
}
