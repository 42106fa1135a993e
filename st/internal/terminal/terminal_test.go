package terminal

import (
	"encoding/json"
	"strings"
	"testing"
)

const unseen = "\x1b[31m\u009b\u202e\U000e0041\x7f\t\n"

func TestEscape(t *testing.T) {
	got, want := Escape(unseen+"\xff Åsa's \"<x>\" \ufffd"), `\x1b[31m\u009b\u202e\U000e0041\x7f\t\n\xff Åsa's "<x>" `+"\ufffd"
	if got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestJSONIsSafeAndMeansTheSame(t *testing.T) {
	var out strings.Builder
	if err := WriteJSON(&out, unseen+"<Å>", ""); err != nil {
		t.Fatal(err)
	}
	if want := `"\u001b[31m\u009b\u202e\udb40\udc41\u007f\t\n<Å>"` + "\n"; out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}
	var back string
	if err := json.Unmarshal([]byte(out.String()), &back); err != nil || back != unseen+"<Å>" {
		t.Errorf("read back %q, %v", back, err)
	}
}
