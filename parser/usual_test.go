package parser

import (
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// nearlyUsual draws one of each set of choices in turn. A * is a word that may cross a window's end.
func nearlyUsual(t *rapid.T, choices ...[]string) []byte {
	var text string
	for _, set := range choices {
		word := strings.Repeat("w", rapid.IntRange(0, 45).Draw(t, "word"))
		text += strings.ReplaceAll(rapid.SampledFrom(set).Draw(t, "piece"), "*", word)
	}
	return []byte(text)
}

var (
	somePorts  = []string{"", "", ":5060", ":65535", ":65536", ":0", ":*"}
	someParams = []string{"", "", ";*", ";a=*", ";branch=*", ";branch=*", ";BRANCH=*", ";branch", ";rport", ";a=*=", ";a=\"b\"", " ", "\x00", "@*"}
)

func TestShortCutsAgreeWithTheGrammar(t *testing.T) {
	var uris, vias int
	rapid.Check(t, func(t *rapid.T) {
		var uri, wantURI URI
		text := nearlyUsual(t, []string{"sip:", "sip:*@", "sip:+*@", "sip:+"}, []string{"*"}, somePorts, someParams, someParams)
		if uri.parseUsual(text, endOfText) > 0 {
			if uris++; wantURI.parseAny(text) != none {
				t.Fatalf("%q was accepted", text)
			}
		}
		var via, wantVia Via
		text = nearlyUsual(t, []string{"SIP/2.0/UDP *", "SIP/2.0/TCP *", "SIP/2.0/TLS *"}, somePorts, someParams, someParams)
		if via.parseUsual(text) {
			if vias++; wantVia.parseAny(text) != none {
				t.Fatalf("%q was accepted", text)
			}
		}
		if !reflect.DeepEqual(uri, wantURI) || !reflect.DeepEqual(via, wantVia) {
			t.Fatalf("got %q and %+v, want %q and %+v", uri.Text, via, wantURI.Text, wantVia)
		}
	})
	expect(t, "some took each short cut", uris > 0 && vias > 0, true)
}
