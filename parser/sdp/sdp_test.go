package sdp

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
)

var raceEnabled bool

const (
	head  = "v=0\r\no=- 1 2 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n"
	audio = "m=audio 49170/2 RTP/AVP 8 101\r\na=rtpmap:8 PCMA/8000\r\na=rtpmap:101 telephone-event/8000\r\na=sendonly\r\n"
	video = "m=video 0 RTP/SAVP 31\r\nc=IN IP6 2001:db8::1\r\n"
	offer = head + "a=tool:x\r\n" + audio + video
)

func mustParse(tb testing.TB, text string) *Session {
	tb.Helper()
	s := new(Session)
	if err := s.Parse([]byte(text)); err != nil {
		tb.Fatalf("%v in %q", err, text)
	}
	return s
}

func TestParse(t *testing.T) {
	const want = `- 1 2 IN IP4 192.0.2.1 ["tool:x"]` +
		`|audio,49170,RTP/AVP,8 101 ["rtpmap:8 PCMA/8000" "rtpmap:101 telephone-event/8000" "sendonly"]|video,0,RTP/SAVP,31 []`
	for name, text := range map[string]string{
		"clean":            offer,
		"bare line feeds":  strings.ReplaceAll(offer, "\r\n", "\n"),
		"no last line end": strings.TrimSpace(offer),
		"empty lines":      "\r\n" + strings.ReplaceAll(offer, "\r\n", "\r\n\r\n"),
		"stray spaces":     strings.NewReplacer("\r\n", " \r\n ", " RTP", "  RTP").Replace(offer) + "\x00",
		"a second origin":  strings.Replace(offer, "s=", "o=other\r\ns=", 1),
	} {
		s := mustParse(t, text)
		got := fmt.Sprintf("%s %q", s.Origin, slices.Collect(s.Lines.Values('a')))
		for _, m := range s.Media {
			got += fmt.Sprintf("|%s,%d,%s,%s %q", m.Type, m.Port, m.Protocol, m.Formats, slices.Collect(m.Lines.Values('a')))
		}
		if got != want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, want)
		}
	}
}

func TestAttribute(t *testing.T) {
	lines := mustParse(t, offer).Media[0].Lines
	for name, want := range map[string]string{"rtpmap": "8 PCMA/8000 true", "sendonly": " true", "rtp": " false", "tool": " false"} {
		if value, found := lines.Attribute(name); fmt.Sprintf("%s %t", value, found) != want {
			t.Errorf("%s is %q, %t; want %s", name, value, found, want)
		}
	}
}

var faults = map[string]string{
	"":                                       "SDP line 1: no o= line",
	"v=0\r\n" + video + "o=late\r\n":         "SDP line 4: no o= line",
	"\r\nv=1\r\n":                            "SDP line 2: the first line is not v=0",
	head + "a\r\n":                           "SDP line 6: not a letter, an equals sign and a value",
	head + "M=audio 1 RTP/AVP 0\r\n":         "SDP line 6: not a letter, an equals sign and a value",
	head + "m=audio 1 RTP/AVP 0\ra=x\r\n":    "SDP line 6: carriage return without a line feed",
	head + "m=audio 1\r\n":                   "SDP line 6: m= needs a media type, a port and a protocol",
	head + "m=audio 65536 RTP/AVP 0\r\n":     "SDP line 6: m= needs a media type, a port and a protocol",
	head + "m=audio -1 RTP/AVP 0\r\n":        "SDP line 6: m= needs a media type, a port and a protocol",
	head + strings.Repeat(video, maxMedia+1): "SDP line 518: more than 256 media descriptions",
}

func TestFaults(t *testing.T) {
	s := mustParse(t, head+strings.Repeat(video, maxMedia))
	for text, want := range faults {
		var fault *Error
		if err := s.Parse([]byte(text)); !errors.As(err, &fault) || err.Error() != want {
			t.Errorf("%.200q: got %v, want %s", text, err, want)
		}
	}
}

func TestActiveMedia(t *testing.T) {
	for text, want := range map[string]int{
		"": 0, head: 0, offer: 1, audio + video + audio: 2,
		"a=fmtp:96 m=1\r\ns=m=audio 1 RTP/AVP 0\r\n": 0,
		"m=audio 00/2 RTP/AVP 0":                     0,
		// No flaw hides a stream.
		"junk\r\n \tm=audio 1 RTP/AVP 0\nm=":                     2,
		"m=audio 65536 RTP/AVP 0\nm=audio 4294967296 RTP/AVP 0":  2,
		"m=a 0 RTP/AVP 0\rm=a 1 RTP/AVP 0\ra=x\rm=a 2 RTP/AVP 0": 2,
		strings.Repeat(audio, maxMedia+1):                        maxMedia + 1,
	} {
		if got := ActiveMedia([]byte(text)); got != want {
			t.Errorf("%.200q has %d, want %d", text, got, want)
		}
	}
}

func TestAppendRefusal(t *testing.T) {
	const start = "v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\n"
	for text, want := range map[string]string{
		offer:                         "t=0 0\r\nm=audio 0 RTP/AVP 8 101\r\nm=video 0 RTP/SAVP 31\r\n",
		"v=0\no=x\nt=3 4\nt=5 6\n":    "t=3 4\r\nt=5 6\r\n",
		"v=0\no=x\nm=video 0 RTP/AVP": "t=0 0\r\nm=video 0 RTP/AVP 0\r\n",
	} {
		if got := string(mustParse(t, text).AppendRefusal(nil)); got != start+want {
			t.Errorf("%q is refused with %q", text, got)
		}
	}
}

func TestNothingAllocatesOnceWarm(t *testing.T) {
	if raceEnabled {
		t.Skip("the race detector allocates")
	}
	bodies := [][]byte{[]byte(offer)}
	for text := range faults {
		bodies = append(bodies, []byte(text))
	}
	var s Session
	var out []byte
	allocations := testing.AllocsPerRun(3, func() {
		for _, body := range bodies {
			_ = s.Parse(body)
			s.Lines.Attribute("sendonly")
			ActiveMedia(body)
			out = s.AppendRefusal(out[:0])
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkParse(b *testing.B) {
	s, body := mustParse(b, offer), []byte(offer)
	b.SetBytes(int64(len(body)))
	b.ReportAllocs()
	for b.Loop() {
		_ = s.Parse(body)
	}
}

func BenchmarkActiveMedia(b *testing.B) {
	body := []byte(offer)
	b.SetBytes(int64(len(body)))
	for b.Loop() {
		ActiveMedia(body)
	}
}

func ExampleSession() {
	var s Session
	if err := s.Parse([]byte("v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nt=0 0\nm=audio 49170 RTP/AVP 8\na=ptime:20\n")); err != nil {
		fmt.Println(err)
		return
	}
	for _, m := range s.Media {
		ptime, _ := m.Lines.Attribute("ptime")
		fmt.Printf("%s on port %d, %s ms a packet\n", m.Type, m.Port, ptime)
	}
	// Output: audio on port 49170, 20 ms a packet
}
