package announce

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/parser/sdp"
	"github.com/trunkline-sip/trunkline/st/internal/h248"
	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
)

// Between SIP's offer and answer, and H.248's descriptors. The caller's text is
// never copied: a descriptor is written afresh from numbers and from lines that
// have no brace, wildcard or control character.

const maxFormats = 32

var formatLine = regexp.MustCompile(`^(rtpmap|fmtp):([0-9]{1,3}) [A-Za-z0-9 /=;,.+_-]{1,256}$`)

func streamsOf(plan announcement.Plan) []announcement.Stream {
	return slices.DeleteFunc([]announcement.Stream{plan.Audio, plan.Video}, func(s announcement.Stream) bool { return !s.Found() })
}

// formatsOf returns the RTP payload types of a stream.
func formatsOf(m *sdp.Media) (formats []string) {
	for format := range strings.FieldsSeq(string(m.Formats)) {
		if _, err := strconv.ParseUint(format, 10, 7); err == nil && len(formats) < maxFormats && len(format) <= 3 && !slices.Contains(formats, format) {
			formats = append(formats, format)
		}
	}
	return formats
}

// formatLines returns one rtpmap and one fmtp for each format, from the first stream that has them.
func formatLines(formats []string, streams ...*sdp.Media) string {
	var lines strings.Builder
	seen := map[string]bool{}
	for _, m := range streams {
		for attribute := range m.Lines.Values('a') {
			if match := formatLine.FindStringSubmatch(string(attribute)); match != nil && slices.Contains(formats, match[2]) && !seen[match[1]+match[2]] {
				seen[match[1]+match[2]] = true
				lines.WriteString("a=" + match[0] + "\r\n")
			}
		}
	}
	return lines.String()
}

func addressType(addr netip.Addr) string {
	if addr.Is4() {
		return "IN IP4 "
	}
	return "IN IP6 "
}

func mediaLine(m *sdp.Media, port string, formats []string) string {
	return fmt.Sprintf("m=%s %s %s %s\r\n", strings.ToLower(string(m.Type)), port, m.Protocol, strings.Join(formats, " "))
}

// describe returns the Media descriptor for an offer (RFC 3525 §7.1.8). With choose, it asks the server for its side.
func describe(offer *sdp.Session, plan announcement.Plan, choose bool) (_ h248.Item, ok bool) {
	media := h248.Media.Of()
	for n, stream := range streamsOf(plan) {
		m, addr := &offer.Media[stream.Index], stream.To.Addr()
		formats := formatsOf(m)
		if len(formats) == 0 {
			return media, false
		}
		side := func(host, port string) string {
			return "v=0\r\nc=" + addressType(addr) + host + "\r\n" + mediaLine(m, port, formats) + formatLines(formats, m)
		}
		var descriptors []h248.Item
		if choose {
			descriptors = append(descriptors, h248.LocalControl.Of(h248.Mode.Is("SendOnly")), h248.Local.Holding(side("$", "$")))
		}
		descriptors = append(descriptors, h248.Remote.Holding(side(addr.String(), strconv.Itoa(int(stream.To.Port())))))
		media.Items = append(media.Items, h248.Stream.Is(strconv.Itoa(n+1), descriptors...))
	}
	return media, true
}

// answerFrom returns the answer to an offer from the server's Media descriptor,
// with every other stream declined (RFC 3264 §6). It returns nil if no stream is left.
func answerFrom(offer *sdp.Session, plan announcement.Plan, media h248.Item, sessionID string) []byte {
	accepted := map[int]string{}
	var origin netip.Addr
	for n, stream := range streamsOf(plan) {
		if text, addr := acceptStream(&offer.Media[stream.Index], localOf(media, n+1)); text != "" {
			accepted[stream.Index], origin = text, addr
		}
	}
	if len(accepted) == 0 {
		return nil
	}
	answer := fmt.Appendf(nil, "v=0\r\no=- %s 1 %s%v\r\ns=-\r\nc=%[2]s%v\r\nt=0 0\r\n", sessionID, addressType(origin), origin)
	for i := range offer.Media {
		if m := &offer.Media[i]; accepted[i] == "" {
			answer = append(answer, mediaLine(m, "0", strings.Fields(string(m.Formats)))...)
		}
		answer = append(answer, accepted[i]...)
	}
	return answer
}

// localOf returns the SDP of a stream. That of a lone one need not be in a Stream descriptor.
func localOf(media h248.Item, stream int) string {
	for _, item := range media.Items {
		if item.Is(h248.Stream) && item.Value == strconv.Itoa(stream) {
			return item.Find(h248.Local).Octets
		}
	}
	if stream == 1 {
		return media.Find(h248.Local).Octets
	}
	return ""
}

func acceptStream(offered *sdp.Media, local string) (text string, addr netip.Addr) {
	// A descriptor may be indented, and lack the lines that SDP demands.
	whole := []byte("v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nt=0 0\r\n")
	for line := range strings.Lines(local) {
		if line = strings.TrimSpace(line); len(line) > 2 && strings.ContainsAny(line[:1], "cma") {
			whole = append(whole, line+"\r\n"...)
		}
	}
	var session sdp.Session
	if session.Parse(whole) != nil || len(session.Media) == 0 {
		return "", addr
	}
	m, allowed := &session.Media[0], formatsOf(offered)
	formats := slices.DeleteFunc(formatsOf(m), func(format string) bool { return !slices.Contains(allowed, format) })
	addr, ok := announcement.Connection(&session, m)
	if !ok || m.Port == 0 || len(formats) == 0 {
		return "", addr
	}
	return mediaLine(offered, strconv.Itoa(int(m.Port)), formats) + "c=" + addressType(addr) + addr.String() + "\r\n" +
		formatLines(formats, m, offered) + "a=sendonly\r\n", addr
}
