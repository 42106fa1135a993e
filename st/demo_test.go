package st

import (
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/demo"
)

// The binary's own test runs the demo as it is. This one shows that it can fail.
func TestTheDemoNoticesANodeThatMisbehaves(t *testing.T) {
	t.Parallel()
	lab, err := demo.NewLab()
	must(t, err)
	defer lab.Close()
	shop := strings.Replace(lab.NodeFile(), "node.yaml", "pbx/corner-shop.yaml", 1)
	text, err := os.ReadFile(shop)
	must(t, err)
	must(t, os.WriteFile(shop, append(text, "caller_identity: trust\n"...), 0o600))
	cfg, err := LoadConfig(lab.NodeFile())
	must(t, err)
	equal(t, "warnings", len(cfg.Warnings()), 0)
	n, err := Start(cfg, Options{DataDir: lab.DataDir(), Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	defer n.Close()

	var out strings.Builder
	err = lab.Play(t.Context(), &out, demo.Node{SIP: n.sip.Listeners()[0].Addr, Calls: n.state.Calls, PBXs: n.profiles.audited})
	if err == nil {
		t.Fatal("the demo passed")
	}
	contains(t, err.Error(), "call 3", "P-Asserted-Identity is <tel:+4687190123>, and should be")
}
