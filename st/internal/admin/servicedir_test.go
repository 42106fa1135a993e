package admin

import (
	"net/netip"
	"testing"
)

func TestAClientTurnsToTheServiceOnlyWhenItAloneRuns(t *testing.T) {
	own, service := DataDir(t.TempDir()), DataDir(t.TempDir())
	expect := func(when string, want DataDir, err error) {
		t.Helper()
		if got := own.or(service); err != nil || got != want {
			t.Errorf("%s: got %s, want %s (%v)", when, got, want, err)
		}
	}
	addr := netip.MustParseAddrPort("127.0.0.1:9")
	_, err := own.EnsureToken()
	expect("neither runs", own, err)
	expect("the service runs", service, service.RecordAddress(addr))
	expect("both run", own, own.RecordAddress(addr))
}
