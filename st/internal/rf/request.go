package rf

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// Values of enumerations (TS 32.299 §7.2, RFC 4006 §8.47).
const (
	applicationServer = 6

	e164Subscriber = 0
	sipSubscriber  = 2

	sdpOffer  = 0
	sdpAnswer = 1

	serviceOIR  = 1
	serviceTIR  = 3
	serviceCB   = 5
	serviceCDIV = 6
	serviceMCID = 14

	presentationAllowed    = 0
	presentationRestricted = 1
	presentationUnknown    = 2

	aluCallingLineRestriction = 32
)

// maxSDPLines bounds the AVPs of one description.
const maxSDPLines = 256

// Encoder makes Accounting-Requests. It is safe for concurrent use.
type Encoder struct {
	origin   diameter.Identity
	omit     attributeSet
	ericsson EricssonCodes
	alu      struct{ extension, service, kind, id, number attribute }
}

// NewEncoder returns an encoder for a node.
func NewEncoder(origin diameter.Identity, profile Profile) *Encoder {
	e := &Encoder{origin: origin, ericsson: profile.Ericsson}
	for _, a := range dictionary {
		if slices.Contains(profile.Omit, Omission(a.name)) {
			e.omit |= a.bit
		}
	}
	alu := func(code int) attribute {
		return attribute{Attribute: diameter.Attribute{Code: uint32(code), Vendor: vendorALU}}
	}
	codes := profile.ALU
	e.alu.extension, e.alu.service = alu(codes.Extension), alu(codes.SupplementaryService)
	e.alu.kind, e.alu.id, e.alu.number = alu(codes.ServiceType), alu(codes.ServiceID), alu(codes.AssociatedNumber)
	return e
}

// SessionID returns the Session-Id of a record's leg (RFC 6733 §8.8), which names the node where the call began.
func (e *Encoder) SessionID(r *charging.Record) string {
	var room [128]byte
	id, leg := append(room[:0], r.Texts.Get(charging.SessionHost)...), r.Leg
	if len(id) == 0 {
		id = append(id, e.origin.Host...)
	}
	for _, n := range [...]uint64{uint64(leg.Run >> 32), uint64(uint32(leg.Run)), leg.Serial} {
		id = strconv.AppendUint(append(id, ';'), n, 10)
	}
	return string(id)
}

// AppendMessage appends a whole request, as it is kept in a file.
func (e *Encoder) AppendMessage(dst []byte, r *charging.Record) []byte {
	return e.appendMessage(dst, e.SessionID(r), r.EndToEnd, e.appendBody(nil, r))
}

func (e *Encoder) appendMessage(dst []byte, session string, endToEnd uint32, body []byte) []byte {
	const requestAndProxiable = 0xc0
	w := writer{bytes: dst}
	for _, word := range [...]uint32{0, requestAndProxiable<<24 | uint32(Accounting), applicationID, 0, endToEnd} {
		w.bytes = binary.BigEndian.AppendUint32(w.bytes, word)
	}
	w.constant(sessionID, session)
	w.constant(originHost, e.origin.Host)
	w.constant(originRealm, e.origin.Realm)
	w.constant(destinationRealm, e.origin.Realm)
	w.bytes = append(w.bytes, body...)
	binary.BigEndian.PutUint32(w.bytes[len(dst):], 1<<24|uint32(len(w.bytes)-len(dst))) // version and length
	return w.bytes
}

// appendBody appends all that follows Destination-Realm (TS 32.299 §6.2.2).
func (e *Encoder) appendBody(dst []byte, r *charging.Record) []byte {
	w := writer{bytes: dst, omit: e.omit}
	kind := r.Kind
	if kind == charging.Capture {
		kind = charging.Event
	}
	w.number(recordType, uint32(kind))
	w.number(recordNumber, r.Number)
	w.number(acctApplication, applicationID)
	w.time(eventTimestamp, r.At)
	w.constant(serviceContext, "32260@3gpp.org")

	service := w.open(serviceInformation)
	w.subscriber(e164Subscriber, bytes.TrimPrefix(r.Texts.Get(charging.ServedNumber), []byte("+")))
	w.subscriber(sipSubscriber, r.Texts.Get(charging.ServedIdentity))
	w.ims(r)
	w.supplementaryServices(r)
	w.close(service)

	if kind == charging.Start || kind == charging.Event {
		e.presentation(&w, r)
		e.aluExtension(&w, r)
	}
	return w.bytes
}

func (w *writer) subscriber(kind uint32, data []byte) {
	if data != nil {
		o := w.open(subscriptionID)
		w.number(subscriptionType, kind)
		w.text(subscriptionData, data)
		w.close(o)
	}
}

// ims writes IMS-Information, in the order of TS 32.299 §7.2.77.
func (w *writer) ims(r *charging.Record) {
	ims := w.open(imsInformation)
	event := w.open(eventType)
	w.text(sipMethod, methodOf(r))
	w.close(event)
	w.number(roleOfNode, uint32(r.Role))
	w.number(nodeFunctionality, applicationServer)
	w.text(userSessionID, r.Texts.Get(charging.CallID))
	w.text(outgoingSessionID, r.Texts.Get(charging.OutgoingCallID))
	w.parties(r)
	w.timeStamps(r)
	operators := w.open(interOperator)
	w.text(originatingIOI, r.Texts.Get(charging.OriginatingIOI))
	w.text(terminatingIOI, r.Texts.Get(charging.TerminatingIOI))
	w.close(operators)
	w.text(chargingIdentifier, r.Texts.Get(charging.ICID))
	w.media(r)
	w.notes(r)
	if r.Ends() {
		w.number(causeCode, uint32(r.Cause))
	}
	w.text(fromAddress, r.Texts.Get(charging.From))
	if r.Marks.Has(charging.Emergency) {
		w.number(emergencyIndicator, 1)
	}
	w.close(ims)
}

var invite, bye = []byte("INVITE"), []byte("BYE")

// methodOf returns the request that caused a record, or nil if a timer did.
func methodOf(r *charging.Record) []byte {
	switch r.Kind {
	case charging.Interim:
		return r.Texts.Get(charging.Method)
	case charging.Stop:
		return bye
	}
	return invite
}

func (w *writer) parties(r *charging.Record) {
	if r.Texts.Get(charging.Caller) == nil {
		w.constant(callingParty, "unknown")
	}
	for identity := range r.Texts.All(charging.Caller) {
		w.text(callingParty, identity)
	}
	called := r.Destination()
	w.text(calledParty, called)
	for identity := range r.Texts.All(charging.Callee) {
		w.text(calledAsserted, identity)
	}
	w.text(carrierSelect, r.Texts.Get(charging.CarrierID))
	if dialled := r.Texts.Get(charging.Dialled); !bytes.Equal(dialled, called) {
		w.text(requestedParty, dialled)
	}
}

func (w *writer) timeStamps(r *charging.Record) {
	var request, response charging.Millis
	switch {
	case r.Kind == charging.Start:
		request, response = r.Requested, r.Answered
	case r.Kind == charging.Event:
		request, response = r.Requested, r.At
	case r.Kind != charging.Interim:
		request = r.At
	case methodOf(r) != nil:
		response = r.At
	}
	o := w.open(timeStamps)
	w.time(requestTime, request)
	w.time(responseTime, response)
	w.fraction(requestFraction, request)
	w.fraction(responseFraction, response)
	w.close(o)
}

// media writes the session's lines of the latest description, and the media of both the offer and the answer.
func (w *writer) media(r *charging.Record) {
	offer, answer := r.Texts.Get(charging.CallerSDP), r.Texts.Get(charging.CalleeSDP)
	if r.Marks.Has(charging.CalleeOffered) {
		offer, answer = answer, offer
	}
	latest := answer
	if latest == nil {
		latest = offer
	}
	for count := 0; len(latest) > 0 && !isMediaLine(latest) && count < maxSDPLines; count++ {
		var line []byte
		line, latest = cutLine(latest)
		w.text(sessionDescription, line)
	}
	w.components(offer, sdpOffer)
	w.components(answer, sdpAnswer)
}

func (w *writer) components(sdp []byte, kind uint32) {
	var line []byte
	for len(sdp) > 0 && !isMediaLine(sdp) {
		_, sdp = cutLine(sdp)
	}
	for count := 0; len(sdp) > 0 && count < maxSDPLines; count++ {
		o := w.open(mediaComponent)
		line, sdp = cutLine(sdp)
		w.text(mediaName, line)
		for ; len(sdp) > 0 && !isMediaLine(sdp) && count < maxSDPLines; count++ {
			line, sdp = cutLine(sdp)
			w.text(mediaDescription, line)
		}
		w.number(sdpType, kind)
		w.close(o)
	}
}

func isMediaLine(sdp []byte) bool { return len(sdp) >= 2 && sdp[0] == 'm' && sdp[1] == '=' }

func cutLine(sdp []byte) (line, rest []byte) {
	line, rest, _ = bytes.Cut(sdp, []byte{'\n'})
	return bytes.TrimSuffix(line, []byte{'\r'}), rest
}

// notes writes what has no AVP of its own, as "Name: value".
func (w *writer) notes(r *charging.Record) {
	note := func(prefix string, value []byte) {
		var room [64]byte
		o := w.open(specificInfo)
		w.text(specificData, append(append(room[:0], prefix...), value...))
		w.close(o)
	}
	if reason := r.Texts.Get(charging.Reason); reason != nil {
		note("End-Reason: ", reason)
	}
	if r.Marks.Has(charging.NotDisplayed) {
		note("Not-Displayed: true", nil)
	}
	for header := range r.Texts.All(charging.Header) {
		note("", header)
	}
}

var supplementary = [...]struct {
	mark charging.Marks
	kind uint32
}{
	{charging.OIR, serviceOIR}, {charging.TIR, serviceTIR}, {charging.Barred, serviceCB},
	{charging.Diverted, serviceCDIV}, {charging.MCID, serviceMCID},
}

func (w *writer) supplementaryServices(r *charging.Record) {
	mmtel := w.open(mmtelInformation)
	for _, s := range supplementary {
		if !r.Marks.Has(s.mark) {
			continue
		}
		o := w.open(supplementaryService)
		w.number(serviceType, s.kind)
		if r.Diversions > 0 && (s.mark == charging.Diverted || r.Kind == charging.Capture) {
			w.number(numberOfDiversions, uint32(r.Diversions))
		}
		if s.mark == charging.Diverted {
			w.text(associatedParty, r.DivertedBy())
		}
		w.close(o)
	}
	w.close(mmtel)
}

func statusOf(r *charging.Record, restricted charging.Marks) uint32 {
	if r.Marks.Has(restricted) {
		return presentationRestricted
	}
	return presentationAllowed
}

func (e *Encoder) presentation(w *writer, r *charging.Record) {
	outer, inner := w.open(ericssonInformation), w.open(mmtInformation)
	if status := statusOf(r, charging.CallerRestricted); status == presentationAllowed && r.Texts.Get(charging.Caller) == nil {
		w.number(callingStatus, presentationUnknown)
	} else {
		w.number(callingStatus, status)
	}
	w.number(fromStatus, statusOf(r, charging.FromRestricted))
	if r.Texts.Get(charging.Callee) != nil {
		w.number(calledStatus, statusOf(r, charging.CalleeRestricted))
	}
	if r.Marks.Has(charging.OIR) && e.ericsson.OIRIdentity != 0 {
		o := w.open(ericssonService)
		w.number(ericssonIdentity, uint32(e.ericsson.OIRIdentity))
		w.number(ericssonAction, uint32(e.ericsson.OIRAction))
		w.close(o)
	}
	w.close(inner)
	w.close(outer)
}

func (e *Encoder) aluExtension(w *writer, r *charging.Record) {
	if !r.Marks.Has(charging.OIR) {
		return
	}
	outer, inner := w.open(&e.alu.extension), w.open(&e.alu.service)
	w.number(&e.alu.kind, aluCallingLineRestriction)
	w.constant(&e.alu.id, "Originating Identity Restriction")
	w.text(&e.alu.number, r.Texts.Get(charging.Caller))
	w.close(inner)
	w.close(outer)
}
