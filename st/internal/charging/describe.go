package charging

import "time"

// Description is a record for people and for JSON.
type Description struct {
	Type           string    `json:"type"`
	ID             string    `json:"id,omitempty"`
	BeganOn        string    `json:"began_on,omitempty"`
	Number         uint32    `json:"number"`
	At             time.Time `json:"at"`
	PBX            string    `json:"pbx,omitempty"`
	Role           string    `json:"role,omitempty"`
	CallID         string    `json:"call_id,omitempty"`
	OutgoingCallID string    `json:"outgoing_call_id,omitempty"`
	Caller         []string  `json:"caller,omitempty"`
	From           string    `json:"from,omitempty"`
	Dialled        string    `json:"dialled,omitempty"`
	Called         string    `json:"called,omitempty"`
	Callee         []string  `json:"callee,omitempty"`
	OtherParty     string    `json:"other_party,omitempty"`
	Diversions     uint8     `json:"diversions,omitempty"`
	Requested      time.Time `json:"requested,omitzero"`
	Answered       time.Time `json:"answered,omitzero"`
	Status         uint16    `json:"status,omitempty"`
	Cause          *Cause    `json:"cause,omitempty"`
	Reason         string    `json:"reason,omitempty"`
	Refusal        string    `json:"refusal,omitempty"`
	EndedBy        string    `json:"ended_by,omitempty"`
	ICID           string    `json:"icid,omitempty"`
	OriginatingIOI string    `json:"orig_ioi,omitempty"`
	TerminatingIOI string    `json:"term_ioi,omitempty"`
	CDFs           []string  `json:"cdfs,omitempty"`
	Carrier        string    `json:"carrier,omitempty"`
	Route          string    `json:"route,omitempty"`
	Marks          []string  `json:"marks,omitempty"`
	Media          []string  `json:"media,omitempty"`
	Method         string    `json:"method,omitempty"`
	CallerSDP      string    `json:"caller_sdp,omitempty"`
	CalleeSDP      string    `json:"callee_sdp,omitempty"`
	Headers        []string  `json:"headers,omitempty"`
}

// Describe returns the [Description] of an entry of a spool.
func Describe(entry []byte) (any, error) {
	r, err := Decode(entry)
	if err != nil {
		return nil, err
	}
	return r.Describe(), nil
}

// Describe returns a description that shares nothing with the record.
func (r *Record) Describe() Description {
	switch r.Kind {
	case Alive:
		return Description{Type: r.Kind.String(), At: r.At.Time()}
	case Disowned, Closed:
		return Description{Type: r.Kind.String(), ID: r.Leg.String(), At: r.At.Time()}
	}
	text := func(tag Tag) string { return string(r.Texts.Get(tag)) }
	d := Description{
		Type: r.Kind.String(), ID: r.Leg.String(), Number: r.Number, At: r.At.Time(), PBX: text(PBX), Role: r.Role.String(),
		BeganOn: text(SessionHost), CallID: text(CallID), OutgoingCallID: text(OutgoingCallID),
		Caller: r.Texts.Strings(Caller), From: text(From), Dialled: text(Dialled), Called: string(r.Destination()),
		Callee: r.Texts.Strings(Callee), OtherParty: text(OtherParty), Diversions: r.Diversions,
		Requested: r.Requested.Time(), Answered: r.Answered.Time(), Status: r.Status,
		Reason: text(Reason), Refusal: text(Refusal), EndedBy: text(EndedBy),
		ICID: text(ICID), OriginatingIOI: text(OriginatingIOI), TerminatingIOI: text(TerminatingIOI), CDFs: r.Texts.Strings(CDF),
		Carrier: text(Carrier), Route: text(Route), Marks: r.Marks.Names(), Media: r.Texts.Strings(Media),
		Method: text(Method), CallerSDP: text(CallerSDP), CalleeSDP: text(CalleeSDP), Headers: r.Texts.Strings(Header),
	}
	if r.Ends() {
		d.Cause = new(r.Cause)
	}
	return d
}

// Destination returns the URI that the leg was for, after any normalisation.
func (r *Record) Destination() []byte {
	if called := r.Texts.Get(Called); called != nil {
		return called
	}
	return r.Texts.Get(Dialled)
}

// DivertedBy returns the party that diverted the call, or nil if the served PBX did not.
func (r *Record) DivertedBy() []byte {
	switch other := r.Texts.Get(OtherParty); {
	case !r.Marks.Has(Diverted):
		return nil
	case r.Role == Terminating:
		return r.Texts.Get(Dialled)
	case other != nil:
		return other
	}
	return r.Texts.Get(ServedIdentity)
}

// Strings returns copies of the texts that have a tag.
func (t Texts) Strings(tag Tag) (all []string) {
	for text := range t.All(tag) {
		all = append(all, string(text))
	}
	return all
}

// Names returns the name of each mark that is set.
func (m Marks) Names() (names []string) {
	for bit, name := range markNames {
		if m.Has(1 << bit) {
			names = append(names, name)
		}
	}
	return names
}
