package barring

import (
	"slices"

	"github.com/trunkline-sip/trunkline/parser"
)

// maxIdentities bounds the values of P-Asserted-Identity, which should be at most two, and of Referred-By.
const maxIdentities = 8

// Checker bars requests. It is scratch space for one goroutine, and does not allocate once it is
// warm. Its zero value is ready.
type Checker struct {
	facts facts
	// asserted are the caller's identities that the network vouches for. Anyone can write the
	// claimed ones, so they can get a request barred but never let it through (RFC 4745 §7.1.1).
	asserted, claimed []party
	target            [1]party
	referTo           parser.Address
}

func (k *Checker) begin(r *Request) {
	k.facts = facts{Request: *r, clock: clock{now: r.Now}}
	k.asserted, k.claimed = k.asserted[:0], k.claimed[:0]
}

// appendParty reuses the buffers of the party that had the place before.
func (k *Checker) appendParty(parties []party, uri *parser.URI) []party {
	parties = slices.Grow(parties, 1)[:len(parties)+1]
	parties[len(parties)-1].read(uri, k.facts.Callers)
	return parties
}

// collect adds the parties that a header names. It returns false if there are too many.
func (k *Checker) collect(parties *[]party, kind parser.HeaderKind) bool {
	count := 0
	for value := range k.facts.Message.List(kind) {
		if count++; count > maxIdentities {
			return false
		}
		if address := &k.facts.address; address.Parse(value) == nil {
			*parties = k.appendParty(*parties, &address.URI)
		}
	}
	return true
}

// WasDiverted reports whether the request that was just checked has been diverted.
func (k *Checker) WasDiverted() bool { return k.facts.isDiverted() }
