package charging

import "iter"

// Tag names a text of a record. The values are stored, and are below 64.
type Tag uint8

// The tags.
const (
	PBX            Tag = iota + 1 // its id
	ServedIdentity                // the PBX's main identity
	ServedNumber                  // its main number
	CallID
	OutgoingCallID
	Caller // one for each asserted identity
	From
	Dialled    // the Request-URI as it came
	Called     // the Request-URI as it left
	Callee     // one for each identity that is asserted in the answer
	OtherParty // of a diversion: the target on the incoming leg, and who diverted on the outgoing one
	ICID
	OriginatingIOI
	TerminatingIOI
	CDF // one for each that P-Charging-Function-Addresses names
	Carrier
	CarrierID
	Route
	CallerSDP
	CalleeSDP
	Method  // of the request that changed the media
	Reason  // why the leg ended
	Refusal // the cause, if the node refused the call
	EndedBy
	Header      // one for each header that a capture keeps, with its name
	Media       // one for each kind that the leg has had, such as audio
	SessionHost // of the Session-Id, once the leg has been adopted: the node where the call began
	adoptedBy   // the Run that has adopted the leg, in 8 bytes
)

// Limits on texts, which keep an Accounting-Request below 64 KiB whatever a caller sends.
const (
	maxText       = 1 << 10
	maxSDP        = 8 << 10
	maxIdentities = 4
	maxMedia      = 8
	maxCDFs       = 4
	maxHeaders    = 40
)

// Texts is a list of tagged texts, each after its tag and two bytes of length.
// A reader passes over tags that it does not know.
type Texts []byte

const textHeader = 3

// add adds a text, unless it is empty.
func add[Text ~string | ~[]byte](t Texts, tag Tag, text Text) Texts {
	limit := maxText
	if tag == CallerSDP || tag == CalleeSDP {
		limit = maxSDP
	}
	if text = text[:min(len(text), limit)]; len(text) == 0 {
		return t
	}
	return append(append(t, byte(tag), byte(len(text)), byte(len(text)>>8)), text...)
}

func (t Texts) cut() (tag Tag, text []byte, rest Texts) {
	end := textHeader + int(order.Uint16(t[1:]))
	return Tag(t[0]), t[textHeader:end], t[end:]
}

func (t Texts) isWhole() bool {
	for len(t) >= textHeader && len(t) >= textHeader+int(order.Uint16(t[1:])) {
		_, _, t = t.cut()
	}
	return len(t) == 0
}

// All yields the texts that have a tag.
func (t Texts) All(want Tag) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(t) > 0 {
			tag, text, rest := t.cut()
			if t = rest; tag == want && !yield(text) {
				return
			}
		}
	}
}

// Get returns the first text that has a tag, or nil.
func (t Texts) Get(want Tag) []byte {
	for at := 0; at < len(t); {
		end := at + textHeader + int(order.Uint16(t[at+1:]))
		if Tag(t[at]) == want {
			return t[at+textHeader : end]
		}
		at = end
	}
	return nil
}

type tagSet uint64

func (t Texts) tags() (set tagSet) {
	for len(t) > 0 {
		tag, _, rest := t.cut()
		set, t = set|1<<tag, rest
	}
	return set
}

// appendExcept may be given t[:0] for dst.
func (t Texts) appendExcept(dst Texts, skip tagSet) Texts {
	for len(t) > 0 {
		tag, _, rest := t.cut()
		if skip&(1<<tag) == 0 {
			dst = append(dst, t[:len(t)-len(rest)]...)
		}
		t = rest
	}
	return dst
}

// update puts newer texts in the place of those with the same tags, and drops the stale ones.
func (t Texts) update(newer Texts, stale tagSet) Texts {
	return append(t.appendExcept(t[:0], newer.tags()|stale), newer...)
}
