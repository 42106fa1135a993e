package b2bua

import "github.com/trunkline-sip/trunkline/parser"

// Policy decides what an [Engine] does with calls. Its methods run on the
// engine's loop, so they must not block, and should not allocate. A panic in
// one fails only the call at hand.
//
// An implementation embeds [Transparent] and overrides what it needs, so that
// it still compiles when the interface gains a method.
type Policy interface {
	// Trusts reports whether a source may use the engine at all. Requests from
	// any other get 403, and responses are dropped.
	Trusts(from parser.Flow) bool

	// Screen may turn down a request outside a dialog before any state is made for it.
	Screen(arrival Arrival) *Refusal

	// Urgent is asked when a request outside a dialog is about to be turned down
	// for overload, or for an extension, body or timer. An urgent one goes on.
	Urgent(arrival Arrival) bool

	// Serves reports whether the policy answers REGISTER or PUBLISH itself, with
	// [Call.Accept] or a refusal from Route. Otherwise they get 405.
	Serves(method parser.Method) bool

	// Route edits the initial request of a call into the one to send, or refuses
	// it. The request goes to its first Route entry, or else to its Request-URI.
	// Our own Route entry has been taken off. To decide later, see [Call.Park].
	Route(call Call, req *parser.Message) *Refusal

	// Cross sees every later request and response of a call on its way to the
	// other leg, and may edit it. A refusal fails that transaction; ACK, BYE and
	// failure responses cross regardless. Edits to the headers that belong to
	// one leg, such as From and To, do not cross.
	Cross(call Call, crossing Crossing) *Refusal

	// Failed says that the initial request has failed. The policy may try again
	// with [Call.Redial], or refuse the call in its own words. Otherwise the
	// caller learns of the failure.
	Failed(call Call, failure Failure) *Refusal

	// Heard is told of a PRACK, ACK or UPDATE in the dialog of [Engine.AnswerParked],
	// with its SDP if it has any. A refusal fails only an UPDATE.
	Heard(call Call, req *parser.Message, description []byte) *Refusal

	// Annotate may append header lines to a response of our own to the initial
	// request: a refusal, a 487, or one from [Call.Progress], [Call.Accept] or
	// [Engine.AnswerParked].
	Annotate(call Call, status parser.Status, headers []byte) []byte

	// Reminded follows [Call.Remind].
	Reminded(call Call)

	// Farewell may give a body for a BYE to one side, or for the 200 to its BYE,
	// once [Call.WantFarewell] has asked for it. It may come before or after
	// Ended, and more than once, as when two BYEs cross.
	Farewell(call Call, to Side) Body

	// Changed follows every event in an answered call, if [Config.ReportChanges] is set.
	Changed(call Call)

	// Stray is asked of a request in a dialog that the engine does not run.
	Stray(req *parser.Message, from parser.Flow) Whereabouts

	// Ended is called once for each call that Route saw or that was restored. Messages of
	// transactions and subscriptions that outlast the call may still cross.
	Ended(call Call, why Ending)

	embedsTransparent()
}

// Transparent is the [Policy] that trusts only loopback, and changes nothing.
type Transparent struct{}

// Trusts implements [Policy].
func (Transparent) Trusts(from parser.Flow) bool { return from.Addr().Addr().IsLoopback() }

// Screen implements [Policy].
func (Transparent) Screen(Arrival) *Refusal { return nil }

// Urgent implements [Policy].
func (Transparent) Urgent(Arrival) bool { return false }

// Serves implements [Policy].
func (Transparent) Serves(parser.Method) bool { return false }

// Route implements [Policy].
func (Transparent) Route(Call, *parser.Message) *Refusal { return nil }

// Cross implements [Policy].
func (Transparent) Cross(Call, Crossing) *Refusal { return nil }

// Failed implements [Policy].
func (Transparent) Failed(Call, Failure) *Refusal { return nil }

// Heard implements [Policy].
func (Transparent) Heard(Call, *parser.Message, []byte) *Refusal { return nil }

// Annotate implements [Policy].
func (Transparent) Annotate(_ Call, _ parser.Status, headers []byte) []byte { return headers }

// Reminded implements [Policy].
func (Transparent) Reminded(Call) {}

// Farewell implements [Policy].
func (Transparent) Farewell(Call, Side) Body { return Body{} }

// Changed implements [Policy].
func (Transparent) Changed(Call) {}

// Stray implements [Policy].
func (Transparent) Stray(*parser.Message, parser.Flow) Whereabouts { return Nowhere }

// Ended implements [Policy].
func (Transparent) Ended(Call, Ending) {}

func (Transparent) embedsTransparent() {}

// Arrival is a request outside a dialog, before it has a call.
type Arrival struct {
	Request *parser.Message
	From    parser.Flow
	// OwnRoute is the URI of the Route entry that led the request to us, or nil.
	OwnRoute *parser.URI
}

// Side is one leg of a call.
type Side uint8

// The legs.
const (
	Caller Side = iota
	Callee
)

func (s Side) other() Side { return 1 - s }

// Crossing is a message on its way from one leg to the other.
type Crossing struct {
	Message *parser.Message
	From    Side
	// Setup marks a response to the call's initial request.
	Setup bool
}

// Failure is how an attempt to reach the callee failed.
type Failure struct {
	Kind FailureKind
	// Response is the 300-699 response, if Kind is Rejected.
	Response *parser.Message
}

// FailureKind is a way for an attempt to fail.
type FailureKind uint8

// The ways to fail.
const (
	// Rejected is a final response of 300 or above.
	Rejected FailureKind = iota
	// AccessTimeout and NoReply are the timers of [Limits].
	AccessTimeout
	NoReply
	// Timeout is a transaction timeout.
	Timeout
	// Unreachable is a transport error, or a next hop with no address.
	Unreachable
	// TooLarge is a request that has outgrown the largest message.
	TooLarge
)

// Ending is why a call ended.
type Ending uint8

// The endings. Those before Completed are of a call that was not answered.
const (
	// Declined is a failure response from the callee.
	Declined Ending = iota
	// Refused is a failure response of our own.
	Refused
	// Cancelled is the caller giving up.
	Cancelled
	// Completed is a 2xx to an initial request other than INVITE.
	Completed
	// HungUp is a BYE from either side.
	HungUp
	// Cleared is [Engine.Clear].
	Cleared
	// SessionExpired is a session that nobody refreshed (RFC 4028 §10).
	SessionExpired
	// TooLong is the maximum call length.
	TooLong
	// NoACK is a 2xx that was never acknowledged (RFC 3261 §13.3.1.4).
	NoACK
	// PeerLost is a party that no longer answers or knows the dialog (RFC 3261 §12.2.1.2).
	PeerLost
	// Panicked is a panic in the policy.
	Panicked
	// Moved is [Call.Forget]: the call goes on elsewhere.
	Moved
)

var endingNames = [...]string{
	Declined: "declined", Refused: "refused", Cancelled: "cancelled", Completed: "completed",
	HungUp: "hung_up", Cleared: "cleared", SessionExpired: "session_expired", TooLong: "too_long",
	NoACK: "no_ack", PeerLost: "peer_lost", Panicked: "internal_error", Moved: "moved",
}

// String returns a short name, fit for a metric's label.
func (e Ending) String() string { return endingNames[e] }
