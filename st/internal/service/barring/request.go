package barring

import (
	"bytes"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/parser/sdp"
	"github.com/trunkline-sip/trunkline/st/internal/service/numbering"
)

// Request is a request to be checked, with what the other services know about it.
type Request struct {
	Message *parser.Message
	Node    *Settings
	PBX     *Profile
	Now     time.Time
	// Callers reads the numbers in the identities of an incoming request. It may be nil.
	Callers *numbering.Callers

	// Anonymous says that the caller is withheld from the PBX that is called, and
	// Restricted that the caller asked for that.
	Anonymous, Restricted bool
	// Carrier is the one that the PBX chose with a code, if any.
	Carrier string
	// DivertedLeg says that an outgoing request is a call that the PBX's rules have diverted.
	DivertedLeg bool
}

// mediaTypes are those of SDP. A mediaSet has a bit for each.
var mediaTypes = []string{"audio", "video", "text", "application", "message", "image"}

type mediaSet uint8

// facts answers the conditions of rules about one request. It reads
// the body and the history only if a rule asks, and then only once.
type facts struct {
	Request
	clock                  clock
	media                  mediaSet
	diverted               bool
	knowsMedia, knowsRoute bool
	address                parser.Address
}

func (f *facts) offers(media mediaSet) bool {
	if !f.knowsMedia {
		f.knowsMedia, f.media = true, offeredMedia(f.Message)
	}
	return f.media&media != 0
}

func offeredMedia(m *parser.Message) (offered mediaSet) {
	if m.Method != parser.INVITE {
		return 0
	}
	err := m.Parts(func(part parser.Part) {
		if parser.EqualFold(part.Type, "application/sdp") {
			offered |= activeMedia(part.Content)
		}
	})
	if err != nil { // a flaw in the wrapping must not hide the streams
		return activeMedia(m.Body)
	}
	return offered
}

// activeMedia passes over the streams whose port is 0 (RFC 3264 §5.1).
func activeMedia(description []byte) (active mediaSet) {
	for line := range sdp.Lines(description).Values('m') {
		name, rest, _ := bytes.Cut(bytes.TrimSpace(line), []byte{' '})
		i := slices.IndexFunc(mediaTypes, func(known string) bool { return parser.EqualFold(name, known) })
		if port := bytes.TrimSpace(rest); i >= 0 && !bytes.HasPrefix(port, []byte("0 ")) && !bytes.HasPrefix(port, []byte("0/")) {
			active |= 1 << i
		}
	}
	return active
}

func (f *facts) isDiverted() bool {
	if !f.knowsRoute {
		f.knowsRoute, f.diverted = true, f.DivertedLeg || f.showsDiversion()
	}
	return f.diverted
}

// showsDiversion looks for the cause of one. History-Info alone may record mere routing.
func (f *facts) showsDiversion() bool {
	m := f.Message
	for entry := range m.List(parser.HeaderHistoryInfo) {
		if f.address.Parse(entry) == nil && hasDiversionCause(&f.address.URI) {
			return true
		}
	}
	for _, header := range m.Headers() {
		if header.Kind == parser.Other && parser.EqualFold(header.Name, "Diversion") {
			return true
		}
	}
	return hasDiversionCause(&m.URI)
}

func hasDiversionCause(uri *parser.URI) bool {
	switch cause, _ := uri.Params.Get("cause"); string(cause) {
	case "302", "404", "408", "480", "486", "487", "503":
		return true
	}
	return false
}
