package pbx

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/service/aoc"
	"github.com/trunkline-sip/trunkline/st/internal/service/barring"
	"github.com/trunkline-sip/trunkline/st/internal/service/carrier"
	"github.com/trunkline-sip/trunkline/st/internal/service/diversion"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
	"github.com/trunkline-sip/trunkline/st/internal/service/presentation"
	"github.com/trunkline-sip/trunkline/st/internal/service/private"
)

// MaxRoutes is the most routes that a PBX has, so that a set of them fits a uint64.
const MaxRoutes = 64

// CallerIdentity says what happens when a PBX calls from a number that is not
// its own (TS 24.525 §6.2.6.2.1).
type CallerIdentity uint8

// The values of caller_identity.
const (
	Replace CallerIdentity = iota // assert the main number instead
	Reject                        // refuse the call
	Trust                         // do not check
)

// Profile is a compiled PBX. Once it is in a published Index nothing in it
// changes, apart from the atomics of its states.
type Profile struct {
	ID             string
	Identity       []byte // a SIP URI, without angle brackets
	Domain         []byte // the PBX's own, else the node's; lower case
	MainNumber     []byte // + and digits
	CallerIdentity CallerIdentity
	Dynamic        bool // it registers its routes
	Blocked        bool
	CallsPerSecond int // 0 means no limit
	ToPBX, FromPBX HeaderRules
	Routes         []Route
	State          *State
	Trusted        bool // with identities that are to be withheld (RFC 3325 §5)
	MCID           bool // the details of calls to it are captured

	Home         numbering.Profile
	Admission    admission.Profile
	Carrier      carrier.Profile
	Barring      barring.Profile
	Diversion    diversion.Profile
	Presentation presentation.Profile
	Private      private.Profile

	AdviceOfCharge aoc.Subscription

	identityKey string
	ownDomain   bool
	series      []series // ordered by stem
	stemLengths lengthSet
	spellings   []spelling
	sources     []source
}

// Route is one way to reach a PBX.
type Route struct {
	ID      string
	Via     RouteSet // empty for a dynamic PBX
	Standby bool
	Blocked bool
	State   *RouteState

	// The identity that the route registers, and the number that it is, if any.
	identityKey string
	number      []byte
}

// State is shared by every version of a PBX that has the same id.
type State struct {
	// NextCall paces calls to CallsPerSecond.
	NextCall atomic.Int64
	// Calls are counted for admission control.
	Calls admission.Counts
	// Share is used only in a cluster.
	Share admission.Share
	// Recovery paces the asking for lost registrations. Until Quiet there is no new
	// SUBSCRIBE, and until Awaited calls wait for the last one. Both are Unix nanoseconds.
	Recovery struct{ Quiet, Awaited atomic.Int64 }
}

// RouteState is shared by every version of a route in the same PBX that has the
// same identity, or if it has none, the same id.
type RouteState struct {
	// GuardUntil is when the route's error guard ends.
	GuardUntil atomic.Int64
	// Registration is nil until a REGISTER or NOTIFY has told of the route.
	Registration atomic.Pointer[Registration]
}

// Owns reports whether number, + and digits, is the main number or in one of
// the PBX's series, even if another PBX holds a more specific series there.
func (p *Profile) Owns(number []byte) bool {
	var d dialled
	if !d.parse(number) {
		return false
	}
	for length := range d.length + 1 {
		if !p.stemLengths.has(length) {
			continue
		}
		stem := d.prefixes[length]
		i, _ := slices.BinarySearchFunc(p.series, stem, func(s series, stem digitString) int { return cmp.Compare(s.stem, stem) })
		for ; i < len(p.series) && p.series[i].stem == stem; i++ {
			if p.series[i].contains(&d) {
				return true
			}
		}
	}
	return false
}

// inherit takes over the states of an earlier version, which may be nil. It
// writes nothing where they are shared already, as p may then be in use.
func (p *Profile) inherit(old *Profile) {
	if old == nil || p.State == old.State {
		return
	}
	p.State = old.State
	for i := range p.Routes {
		if j := slices.IndexFunc(old.Routes, p.Routes[i].continues); j >= 0 {
			p.Routes[i].State = old.Routes[j].State
		}
	}
}

func (r *Route) continues(old Route) bool {
	return r.identityKey == old.identityKey && (r.identityKey != "" || r.ID == old.ID)
}
