package featuretag

import (
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

var raceDetector bool

// RFC 3840 §9
func TestTagSpelling(t *testing.T) {
	for typed, want := range map[string]string{
		"audio": "audio", "+g.x": "+g.x", "+g.x = a%3Ab": `+g.x="a%3Ab"`, `+g.x="<a b;c>"`: `+g.x="<a b;c>"`, `Video="TRUE"`: `Video="TRUE"`,
		"": "", "+": "", "g.x": "", "+g.x=": "", `+g.x="a,b"`: "", `+g.x="a`: "", `+g.x="<a"b>"`: "", "+g.x=<a\r\nb>": "", "+g.x;require": "",
	} {
		var tag Tag
		if err := tag.UnmarshalText([]byte(typed)); string(tag.text) != want || (err != nil) != (want == "") {
			t.Errorf("%q is read as %q, %v; want %q", typed, tag.text, err, want)
		}
	}
}

func TestNoAllocation(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector allocates")
	}
	s := Defaults()
	s.Secondary = make([]Tag, 1)
	_, _ = s.Primary.UnmarshalText([]byte(`+g.x="a%3Ab"`)), s.Secondary[0].UnmarshalText([]byte(`+g.x="c%3Ad"`))
	if errs := s.Compile(); errs != nil {
		t.Fatal(errs)
	}
	const core = "Via: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1\r\nFrom: <tel:1>;tag=1\r\nTo: <tel:2>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\n"
	request := []byte("INVITE tel:2 SIP/2.0\r\n" + core + "Accept-Contact: *;audio, *;+g.x=\"e,c:d\"\r\n\r\n")
	response := []byte("SIP/2.0 200 OK\r\n" + core + "Contact: <sip:127.0.0.1>;+g.x=\"e\"\r\n\r\n")
	var req, resp parser.Message
	var contact parser.Address
	var room []byte
	if n := testing.AllocsPerRun(10, func() {
		if req.Parse(request) != nil || resp.Parse(response) != nil || s.Check(&req) != nil {
			t.Fatal("the messages were refused")
		}
		s.Request(&req)
		room = s.Answer(&resp, &contact, room)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
	if got, want := string(resp.Get(parser.HeaderContact)), `<sip:127.0.0.1>;+g.x="a%3Ab,e"`; got != want || s.analyse(&req) != primary {
		t.Errorf("Contact is %s, want %s, after\n%s", got, want, req.AppendTo(nil))
	}
}
