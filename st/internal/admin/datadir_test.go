package admin

import (
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"
)

func TestFindDataDir(t *testing.T) {
	for _, tc := range []struct{ chosen, systemd, xdg, want string }{
		{"here", "/var/lib/a", "/state", "here"},
		{"", "/var/lib/a:/var/lib/b", "/state", "/var/lib/a"},
		{"", "", "/state", "/state/trunkline"},
		{"", "", "relative", "/home/op/.local/state/trunkline"},
		{"", "", "", "/home/op/.local/state/trunkline"},
	} {
		t.Setenv("HOME", "/home/op")
		t.Setenv("STATE_DIRECTORY", tc.systemd)
		t.Setenv("XDG_STATE_HOME", tc.xdg)
		if got, err := FindDataDir(tc.chosen); err != nil || string(got) != tc.want {
			t.Errorf("%+v: got %q, %v", tc, got, err)
		}
	}
}

func TestNodesThatStartTogetherShareOneToken(t *testing.T) {
	dir, tokens := DataDir(t.TempDir()), make([]string, 8)
	var nodes sync.WaitGroup
	for i := range tokens {
		nodes.Go(func() { tokens[i], _ = dir.EnsureToken() })
	}
	nodes.Wait()
	want, err := dir.Token()
	for _, token := range tokens {
		if err != nil || token != want || len(token) < 26 {
			t.Fatalf("the tokens are %q, and the file has %q, %v", tokens, want, err)
		}
	}
	if files, _ := os.ReadDir(string(dir)); len(files) != 1 {
		t.Errorf("the directory holds %v", files)
	}
}

func TestATokenFileAsPeopleSaveIt(t *testing.T) {
	dir := DataDir(t.TempDir())
	for content, want := range map[string]string{
		"ab":                             "ab",
		"\ufeffab \r\n":                  "ab",
		"\xff\xfea\x00b\x00\r\x00\n\x00": "ab",
		"\n":                             "is blank",
		"a\nb\n":                         "one line",
		strings.Repeat("a", 5000):        "longer than",
	} {
		if err := os.WriteFile(dir.path(tokenFile), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := dir.EnsureToken(); got != want && (err == nil || len(want) == 2 || !strings.Contains(err.Error(), want)) {
			t.Errorf("%.20q: got %q, %v, want %q", content, got, err, want)
		}
	}
}

func TestANodeForgetsOnlyItsOwnAddress(t *testing.T) {
	dir := DataDir(t.TempDir())
	first, second := netip.MustParseAddrPort("0.0.0.0:1"), netip.MustParseAddrPort("[::]:2")
	for _, addr := range []netip.AddrPort{first, second} {
		if err := dir.RecordAddress(addr); err != nil {
			t.Fatal(err)
		}
	}
	if dir.ForgetAddress(first); dir.Address() != "[::1]:2" {
		t.Errorf("the address is %q", dir.Address())
	}
	if dir.ForgetAddress(second); dir.Address() != "" {
		t.Errorf("the address is still %q", dir.Address())
	}
}

func TestParseAddress(t *testing.T) {
	for address, want := range map[string]string{
		"127.0.0.1":             "http://127.0.0.1:8060",
		"[::1]":                 "http://[::1]:8060",
		"node.example:9":        "http://node.example:9",
		"https://node.example/": "https://node.example/",
		":8060":                 "",
		"udp://127.0.0.1:5060":  "",
	} {
		if got, err := parseAddress(address); (err != nil) != (want == "") || err == nil && got.String() != want {
			t.Errorf("%s: got %v, %v, want %q", address, got, err, want)
		}
	}
}
