//go:build !race

package announcement

import (
	"testing"

	"github.com/trunkline-sip/trunkline/parser/sdp"
)

func TestPlanTakesTheFirstUsableStreamsWithoutAllocating(t *testing.T) {
	text := []byte("v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\na=inactive\r\n" +
		"m=audio 4000 RTP/AVP 8\r\n" +
		"m=audio 4002 RTP/AVP 8\r\nc=IN IP4 224.0.0.1\r\na=sendrecv\r\n" +
		"m=audio 4004 RTP/AVP 8\r\nc=IN IP6 2001:db8::1\r\na=recvonly\r\n" +
		"m=video 4006 RTP/AVPF 96\r\na=sendrecv\r\n")
	a := Announcement{Audio: []string{"1"}, Video: []string{"2"}}
	var offer sdp.Session
	var plan Plan
	allocations := testing.AllocsPerRun(10, func() {
		if err := offer.Parse(text); err != nil {
			t.Fatal(err)
		}
		plan = a.Plan(&offer)
	})
	if allocations != 0 || plan.Audio.Index != 2 || plan.Audio.To.String() != "[2001:db8::1]:4004" || plan.Video.To.String() != "192.0.2.1:4006" || plan.Segments[0] != "2" {
		t.Errorf("%v allocations, and the plan is %+v", allocations, plan)
	}
}

func TestAnAnswerFitsByItsFormatsWithoutAllocating(t *testing.T) {
	parse := func(media string) *sdp.Session {
		var s sdp.Session
		if err := s.Parse([]byte("v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n" + media + "\r\n")); err != nil {
			t.Fatal(err)
		}
		return &s
	}
	offer := parse("m=audio 4000 RTP/AVP 18 8 97")
	for media, want := range map[string]bool{
		"m=audio 7000 RTP/AVP 0 8":                       true,
		"m=audio 7000 RTP/AVP 104":                       true,
		"m=audio 0 RTP/AVP 0":                            true,
		"m=audio 7000 RTP/AVP 0":                         false,
		"m=audio 7000 RTP/AVP 8\r\nm=video 0 RTP/AVP 31": false,
	} {
		answer, got := parse(media), false
		if allocations := testing.AllocsPerRun(10, func() { got = Fits(offer, answer) }); got != want || allocations != 0 {
			t.Errorf("%q: fits is %t, with %v allocations", media, got, allocations)
		}
	}
}
