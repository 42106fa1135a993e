package starter

import (
	"os"
	"strings"
	"testing"
)

func TestBadOptionsWriteNothing(t *testing.T) {
	for opts, want := range map[Options]string{
		{Domain: "a.example\"\nstart: locked"}:     "domain: ",
		{Domain: "a.example # b"}:                  "domain: ",
		{Domain: "{{.Listen}}\xff"}:                "domain: ",
		{PBXNumber: "+1202\"\nblocked: true\n#"}:   "main_number: ",
		{PBXNumber: "reception"}:                   "main_number: ",
		{Listen: "127.0.0.1:70000"}:                "the listen address",
		{Transit: "carrier.example"}:               "IP address",
		{Transit: "192.0.2.1"}:                     "give --listen",
		{Listen: "::", PBXAddress: "192.0.2.1"}:    "give --listen",
		{Listen: "0.0.0.0", Transit: "0.0.0.0:99"}: "not one that a call can be sent to",
		{PBXAddress: "127.0.0.1"}:                  "the node's own",
		{PBXAddress: "127.0.0.1:5090"}:             "cannot be told apart",
	} {
		dir := t.TempDir()
		if _, err := Write(dir, opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", opts, err, want)
		}
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("%q left %v", opts, left)
		}
	}
}
