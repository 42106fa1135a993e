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
