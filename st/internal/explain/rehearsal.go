package explain

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
)

const (
	// ringBits gives the records that nobody reads room for any one call.
	ringBits = 19
	// maxTimers bounds the wait for an attempt to fail. Most are retransmissions.
	maxTimers = 10_000

	stepArrival = "arrival"
	stepAttempt = "attempt"
	stepNotice  = "notice"
)

// rehearsal is one call through an engine of its own. It is that engine's policy.
type rehearsal struct {
	*chain.Policy
	witness
	node     Node
	in       arrival
	net      network
	engine   *b2bua.Engine
	profiles cachedProfiles
	now      time.Time
	attempts map[string]bool // by Call-ID
	panicked error
}

func newRehearsal(node Node, in arrival, verbose bool, e *Explanation) *rehearsal {
	cfg := node.State.Config()
	r := &rehearsal{
		witness: witness{e: e, verbose: verbose}, node: node, in: in, attempts: map[string]bool{},
		net: network{listeners: node.Listeners, advertise: cfg.SIP.Advertise}, profiles: cachedProfiles{hss: node.HSS},
	}
	r.Policy = chain.NewRehearsal(node.State, &r.witness)
	if node.HSS != nil {
		r.Connect(0, chain.Workers{Profiles: &r.profiles})
	}
	if cfg.Charging.On() {
		ledger := charging.NewLedger(0, func(*charging.Record) {})
		ledger.SetFull(node.CannotCharge)
		r.UseTap(ledger.NewTap(ringBits))
	}
	settings := chain.EngineConfig(cfg)
	settings.Transactions.Secret = [32]byte{1} // so that the same question gets the same answer
	settings.OnPanic = func(value any, _ []byte) { r.panicked = fmt.Errorf("a service has failed: %v", value) }
	r.engine = b2bua.NewEngine(settings, &r.net, r)
	return r
}

// Trusts implements [b2bua.Policy].
func (r *rehearsal) Trusts(from parser.Flow) bool { return r.in.assumed || r.Policy.Trusts(from) }

// Route implements [b2bua.Policy].
func (r *rehearsal) Route(call b2bua.Call, req *parser.Message) *b2bua.Refusal {
	refusal := r.Policy.Route(call, req)
	r.e.Case = r.Case(call)
	return refusal
}

// play puts the request in, and answers each attempt as it is told to, until the call has a result.
func (r *rehearsal) play(at time.Time, answers []answer) error {
	r.now = at
	r.engine.Receive(r.now, r.in.text, r.in.source)
	for d := r.net.forwarded; d != nil; d = r.net.forwarded {
		r.net.forwarded = nil
		r.engine.Resume(r.now, d.msg, d.from, d.step)
	}
	for {
		p, err := r.await()
		switch {
		case err != nil:
			return err
		case !p.IsRequest():
			r.responded(p)
		case len(answers) > 0 && !answers[0].status.Success():
			r.answer(p, answers[0])
			answers = answers[1:]
			continue
		default:
			r.e.Result = Result{Sent: true, NextHop: p.hop, Message: string(p.Bytes())}
		}
		return nil
	}
}

// await returns the next attempt or the final response, and lets time pass until there is one.
func (r *rehearsal) await() (packet, error) {
	for range maxTimers {
		next := r.engine.Advance(r.now)
		for len(r.net.sent) > 0 {
			p := r.net.sent[0]
			r.net.sent = r.net.sent[1:]
			switch {
			case p.Status == parser.StatusCallIsBeingForwarded:
				r.e.add(stepNotice, chain.Passed, "the caller is sent 181 "+string(p.Reason))
			case !p.IsRequest() && !p.Status.Provisional():
				return p, nil
			case p.IsRequest() && !r.attempts[string(p.CallID)]: // and so no copy, ACK or CANCEL
				r.attempts[string(p.CallID)] = true
				return p, nil
			}
		}
		if next.IsZero() {
			break
		}
		r.now = next
	}
	return packet{}, Mistake{errors.New("the node would drop the message, and answer nothing")}
}

// answer does to an attempt what the far end would.
func (r *rehearsal) answer(req packet, a answer) {
	what := "is answered " + strconv.Itoa(int(a.status)) + " " + a.status.Text()
	switch a.status {
	case 0:
		what = "gets no response"
	case parser.StatusRinging:
		what = "rings, and is not answered"
	}
	r.e.add(stepAttempt, chain.Passed, fmt.Sprintf("the %s to %s %s", req.MethodName, req.hop, strings.TrimSpace(what)))
	if a.status == 0 {
		return
	}
	text := parser.AppendStatusLine(nil, a.status, a.status.Text())
	for _, kind := range []parser.HeaderKind{parser.HeaderVia, parser.HeaderFrom, parser.HeaderCallID, parser.HeaderCSeq} {
		text = req.AppendLines(text, kind)
	}
	text = fmt.Appendf(text, "To: %s;tag=explain\r\n", req.To.AppendUntagged(nil))
	if a.contact.given() {
		text = fmt.Appendf(text, "Contact: <%s>\r\n", a.contact.in(string(r.node.State.Config().Domain)))
	}
	r.engine.Receive(r.now, append(text, "Content-Length: 0\r\n\r\n"...), req.to)
}

// responded takes the final response to the caller.
func (r *rehearsal) responded(p packet) {
	result := &r.e.Result
	*result = Result{Status: int(p.Status), Reason: string(p.Reason), Message: string(p.Bytes())}
	for cause := range r.engine.Counts().Refused { // there is at most one
		_, quoted, _ := strings.Cut(string(p.Get(parser.HeaderWarning)), `"`)
		result.Cause, result.Text = cause, strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(strings.TrimSuffix(quoted, `"`))
	}
	switch {
	case result.Cause == "untrusted_source":
		r.e.add(stepArrival, chain.Refused, r.e.Source+" is not in sip.trusted_peers, or in the sources of a PBX")
	case result.Cause != "" && r.e.Case == "":
		r.e.add(stepArrival, chain.Refused, result.Text)
	case result.Cause == "transport_error":
		r.e.add(stepAttempt, chain.Refused, "no listener in sip.listen has the transport and address family of the next hop")
	}
}

// noteLimits says where a real call might fare otherwise.
func (r *rehearsal) noteLimits() {
	cfg := r.node.State.Config()
	switch profile := r.profile; {
	case profile == nil && r.profiles.missed != "":
		r.e.note("No cached profile has %s. A real call would ask the HSS, which an explanation does not.", r.profiles.missed)
	case profile == nil:
	case profile.Dynamic && r.e.Result.Cause == "not_registered" && !r.node.offline:
		r.e.note("If the S-CSCF says that the PBX is registered, a real call first asks it for the registration.")
	case cfg.Cluster.On() && profile.Admission.Values() != [...]int64{-1, -1, -1}:
		r.e.note("The calls that are counted are this node's. A real call also asks the cluster for room.")
	}
}
