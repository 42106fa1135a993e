package load

import (
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestAStreamIsFramedWhereverItIsCut(t *testing.T) {
	want := []string{string(SampleInvite()), "ACK sip:a SIP/2.0\r\nL: 2\r\n\r\nab", "SIP/2.0 200 OK\r\ncontent-length:0\r\nTo: b\r\n\r\n"}
	stream := want[0] + "\r\n\r\n" + want[1] + want[2]
	for cut := range len(stream) {
		var got []string
		var message, rest []byte
		for _, piece := range []string{stream[:cut], stream[cut:]} {
			for message, rest = cutMessage(append(rest, piece...)); message != nil; message, rest = cutMessage(rest) {
				got = append(got, string(message))
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("cut at %d: %q", cut, got)
		}
	}
}

func TestCallsOverTCP(t *testing.T) {
	generator, err := OpenTCP(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	defer generator.Close()
	got, err := generator.Run(t.Context(), Plan{Server: generator.Callee(), InFlight: 200, Duration: 50 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	if n := max(got.Calls.Offered, 1); got.Calls != (Counts{Offered: n, Completed: n, FarEndByes: n}) || got.Unreadable > 0 {
		t.Errorf("%+v, and %d unreadable", got.Calls, got.Unreadable)
	}
}
