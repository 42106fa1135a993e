package fuzz

import (
	"bytes"
	"errors"
	"io"
	"mime/multipart"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/parser/sdp"
)

func checkSDP(data []byte) bool {
	active, mediaLines := sdp.ActiveMedia(data), 0
	for line := range strings.FieldsFuncSeq(string(data), func(r rune) bool { return r == '\r' || r == '\n' }) {
		if strings.HasPrefix(strings.TrimLeftFunc(line, func(r rune) bool { return r <= ' ' }), "m=") {
			mediaLines++
		}
	}
	must(active <= mediaLines, "%d of %d media lines are active", active, mediaLines)

	var offer, answer sdp.Session
	if offer.Parse(data) != nil {
		return false
	}
	refusal := offer.AppendRefusal(nil)
	err := answer.Parse(refusal)
	must(err == nil && !hasBareCR(refusal) && !hasBareLF(refusal), "the refusal %q is malformed: %v", refusal, err)
	must(len(offer.Media) == mediaLines && len(answer.Media) == mediaLines, "%d media lines are read as %d", mediaLines, len(offer.Media))
	must(sdp.ActiveMedia(refusal) == 0, "%q has an active stream", refusal)
	for i, media := range offer.Media {
		mustEqual("the type", answer.Media[i].Type, media.Type)
		mustEqual("the protocol", answer.Media[i].Protocol, media.Protocol)
		must(slices.Collect(media.Lines.Values('m')) == nil, "%q runs into the next stream", media.Lines)
		media.Lines.Attribute("rtpmap")
		if media.Port != 0 {
			active--
		}
	}
	must(active == 0, "ActiveMedia and Parse differ by %d", active)
	return true
}

// checkMultipart compares the parts with those that mime/multipart finds.
func checkMultipart(data []byte) bool {
	var m parser.Message
	_ = m.Parse([]byte(editedMessage))
	m.Set(parser.HeaderContentType, []byte("multipart/mixed;boundary=b"))
	m.Body = data
	var ours []string
	size := 0
	err := m.Parts(func(part parser.Part) {
		must(!bytes.ContainsAny(part.Type, space), "the type %q has space in it", part.Type)
		ours, size = append(ours, string(part.Content)), size+len(part.Headers)+len(part.Content)
	})
	must(size <= len(data), "the parts overlap")
	// mime/multipart takes one kind of line end in a body, and does not look into a nested one.
	if err != nil || hasBareLF(data) || hasBareCR(data) || bytes.Contains(bytes.ToLower(data), []byte("multipart")) {
		return err == nil
	}
	var theirs []string
	for r := multipart.NewReader(bytes.NewReader(data), "b"); ; {
		part, err := r.NextRawPart()
		if err != nil {
			must(!errors.Is(err, io.EOF) || errors.Unwrap(err) != nil || slices.Equal(ours, theirs), "the parts are %q, want %q", ours, theirs)
			return true
		}
		content, err := io.ReadAll(part)
		if err != nil {
			return true
		}
		theirs = append(theirs, string(content))
	}
}
