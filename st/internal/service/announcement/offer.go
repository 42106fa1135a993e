package announcement

import (
	"bytes"
	"net/netip"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/parser/sdp"
)

// MaxOffer is the size of the largest offer that is played to.
const MaxOffer = 16 << 10

// Stream is a media description of an offer that can be sent RTP.
type Stream struct {
	// Index is its place among the offer's media descriptions.
	Index int
	To    netip.AddrPort
}

// Found reports whether s is not the zero Stream.
func (s Stream) Found() bool { return s.To.IsValid() }

// Plan is what to play to an offer, and on which of its streams.
type Plan struct {
	Segments     []string // none if the offer cannot carry the announcement
	Repeat       int
	Audio, Video Stream
}

// Plan chooses the video if there is one and the offer has a stream for it, and otherwise the audio.
func (a *Announcement) Plan(offer *sdp.Session) Plan {
	audio := firstStream(offer, "audio")
	if video := firstStream(offer, "video"); video.Found() && len(a.Video) > 0 {
		return Plan{a.Video, a.Repeat, audio, video}
	}
	if audio.Found() {
		return Plan{Segments: a.Audio, Repeat: a.Repeat, Audio: audio}
	}
	return Plan{}
}

// Offer returns the SDP of an INVITE, or nil if it is not one that a media server could answer.
func Offer(invite *parser.Message) (offer []byte) {
	if invite.Lists(parser.HeaderRequire, "precondition") { // we reserve nothing: RFC 3312 §11
		return nil
	}
	_ = invite.Parts(func(part parser.Part) { // a flaw hides only what follows it
		if offer == nil && parser.EqualFold(part.Type, "application/sdp") && len(part.Content) <= MaxOffer {
			offer = part.Content
		}
	})
	return offer
}

func firstStream(offer *sdp.Session, kind string) Stream {
	for i := range offer.Media {
		m := &offer.Media[i]
		isRTP := string(m.Protocol) == "RTP/AVP" || string(m.Protocol) == "RTP/AVPF"
		if !parser.EqualFold(m.Type, kind) || m.Port == 0 || !isRTP || !receives(m.Lines, receives(offer.Lines, true)) {
			continue
		}
		if addr, ok := Connection(offer, m); ok {
			return Stream{i, netip.AddrPortFrom(addr, m.Port)}
		}
	}
	return Stream{}
}

// receives follows RFC 3264 §5.1.
func receives(lines sdp.Lines, otherwise bool) bool {
	for attribute := range lines.Values('a') {
		switch string(bytes.TrimSpace(attribute)) {
		case "sendonly", "inactive":
			return false
		case "sendrecv", "recvonly":
			return true
		}
	}
	return otherwise
}

// Connection returns the address of a stream, if it is that of one host.
func Connection(session *sdp.Session, m *sdp.Media) (netip.Addr, bool) {
	for _, lines := range [...]sdp.Lines{m.Lines, session.Lines} {
		for value := range lines.Values('c') {
			value = bytes.TrimSpace(value)
			host := value[bytes.LastIndexByte(value, ' ')+1:]
			var room [64]byte
			if bytes.IndexByte(host, ':') >= 0 && len(host) < len(room)-2 {
				host = append(append(append(room[:0], '['), host...), ']')
			}
			addr, ok := parser.HostIP(host)
			return addr, ok && !addr.IsUnspecified() && !addr.IsMulticast() && addr.Zone() == ""
		}
	}
	return netip.Addr{}, false
}
