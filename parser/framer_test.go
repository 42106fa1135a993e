package parser

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// frames feeds reads to a Framer, and lists what it finds up to any error.
func frames(reads ...string) (found []string) {
	var f Framer
	var stream []byte
	for _, read := range reads {
		for stream = append(stream, read...); ; {
			frame, err := f.Next(stream)
			if err != nil {
				return append(found, fmt.Sprintf("%v in %d bytes", err, frame.Size))
			}
			if frame.Kind == FrameIncomplete {
				break
			}
			found = append(found, [...]string{FrameMessage: string(stream[:frame.Size]), FramePing: "ping", FrameBlank: "blank"}[frame.Kind])
			stream = stream[frame.Size:]
		}
	}
	return found
}

func TestFramingSplitAtEveryByte(t *testing.T) {
	const (
		empty  = "A\r\nContent-Length: 0\r\n\r\n"
		tricky = "l: 9\nLocation: 9\nContent-Language: 9\ns: a\n l: 9\nL\t\r\n :\r\n 08 \n\n\r\n\r\nl: 1"
	)
	for stream, want := range map[string][]string{
		empty + tricky + empty:              {empty, tricky, empty},
		"\r\n\r\n" + empty + "\n\n\r":       {"blank", "ping", empty, "blank", "ping"},
		"\r\n" + empty + "\r\n" + empty[:9]: {"blank", empty, "blank"},
		"A\r\nl: 3\r\n\r\nab":               nil,
		empty + "A\r\ns: 1\r\n\r\n" + empty: {empty, "Content-Length: missing in 11 bytes"},
		"A\r\nl: -1\r\n\r\n":                {"Content-Length: not a number in range in 12 bytes"},
		"A\r\nl: 1,1\r\n\r\n":               {"Content-Length: not a number in range in 13 bytes"},
		"A\r\nl: 0\r\ns:\r\nl: 0\r\n\r\n":   {"Content-Length: appears more than once in 21 bytes"},
		"A\r\nl: 65521\r\n\r\n":             {"message larger than 65535 bytes in 15 bytes"},
		"A\r\nl: 4294967295\r\n\r\n":        {"message larger than 65535 bytes in 20 bytes"},
	} {
		splits := [][]string{strings.Split(stream, "")}
		for i := range len(stream) + 1 {
			for j := range i + 1 {
				splits = append(splits, []string{stream[:j], stream[j:i], stream[i:]})
			}
		}
		for _, reads := range splits {
			if got := frames(reads...); !slices.Equal(got, want) {
				t.Fatalf("%q gives %q, want %q", reads, got, want)
			}
		}
	}
}

func TestFramingAtTheSizeLimit(t *testing.T) {
	longBody := "A\r\nl: 65520\r\n\r\n" + strings.Repeat("x", 65520)
	longHead := "A\r\nl: 0\r\ns: " + strings.Repeat("x", MaxMessage-16) + "\r\n\r\n"
	for _, largest := range []string{longBody, longHead} {
		expect(t, "size", len(largest), MaxMessage)
		expect(t, "framed", slices.Equal(frames(largest+largest), []string{largest, largest}), true)
	}
	expect(t, "one more", fmt.Sprint(frames("A"+longHead)), "[message larger than 65535 bytes in 65535 bytes]")
}

func TestParseNamesTheFaultOfABadFrame(t *testing.T) {
	for text, want := range map[string]Status{
		request("l: 65535"): 513, request("s: " + strings.Repeat("x", MaxMessage)): 513, request("l: x"): 400, request("l: 1", "l: 2"): 400,
	} {
		frame, framing := new(Framer).Next([]byte(text))
		var m Message
		if err := m.Parse([]byte(text[:frame.Size])); framing == nil || err == nil {
			t.Fatalf("%.200q: the errors are %v and %v", text, framing, err)
		}
		expect(t, "status", m.Fault().Status(), want)
		expect(t, m.Fault().Error(), strings.HasSuffix(m.Fault().Error(), framing.Error()), true)
	}
}
