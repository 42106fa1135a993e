package config

import (
	"strings"
	"testing"
	"testing/fstest"
)

func TestASpoolMayHoldUpToATebibyte(t *testing.T) {
	load := func(size string) (*Node, error) {
		text := "domain: ims.example\nsip: {listen: ['udp://127.0.0.1:5060']}\ndiameter: {host: st1.ims.example, realm: ims.example}\n" +
			"charging: {peers: ['tcp://127.0.0.1:3868'], spool_bytes: " + size + "}"
		return LoadFS(fstest.MapFS{"node.yaml": {Data: []byte(text)}}, "node.yaml")
	}
	for size, want := range map[string]int{"2147483648": 1 << 31, "10_000_000_000": 1e10, "1099511627776": 1 << 40} {
		if n, err := load(size); err != nil {
			t.Errorf("%s: %v", size, err)
		} else if n.Charging.SpoolBytes != want {
			t.Errorf("%s: got %d", size, n.Charging.SpoolBytes)
		}
	}
	if _, err := load("1099511627777"); err == nil || !strings.Contains(err.Error(), "the most is 1099511627776") {
		t.Errorf("past the limit: got %v", err)
	}
}
