package config

import (
	"strings"
	"testing"
	"testing/fstest"
)

func TestHEPSettings(t *testing.T) {
	load := func(hep string) (*Node, error) {
		text := "domain: ims.example\nsip: {listen: ['udp://127.0.0.1:5060']}\ntrace: {hep: {" + hep + "}}"
		return LoadFS(fstest.MapFS{"node.yaml": {Data: []byte(text)}}, "node.yaml")
	}
	n, err := load("server: 192.0.2.9, capture_id: 2001, password: 0123, pbxs: [acme]")
	if err != nil {
		t.Fatal(err)
	}
	if h := n.Trace.HEP; h.Server.String() != "192.0.2.9:9060" || h.CaptureID != 2001 || h.Password != "0123" || len(h.PBXs) != 1 {
		t.Errorf("got %+v", h)
	}
	for hep, want := range map[string]string{
		"password: secret":                  "trace.hep.server: is required",
		"server: 0.0.0.0":                   "can be reached",
		"server: 192.0.2.9, capture_id: -1": "trace.hep.capture_id",
		"server: 192.0.2.9, password: " + strings.Repeat("secret", 50): "the most is 255",
	} {
		if _, err := load(hep); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want %q", hep, err, want)
		}
	}
}
