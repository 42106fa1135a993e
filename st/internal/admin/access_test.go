package admin

import (
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestOperatorsRoutesAreClosedToEnterprises(t *testing.T) {
	for _, rt := range slices.Concat(controlRoutes, explainRoutes, traceRoutes) {
		if rt.admit(Principal{Role: Enterprise, PBX: "acme"}, "acme") == nil {
			t.Errorf("an enterprise may %s %s", rt.method, rt.path)
		}
		refusal := rt.admit(Principal{Role: Reader}, "acme")
		switch {
		case rt.path == tracePath && (refusal == nil || !strings.Contains(refusal.Error(), "needs the admin token")):
			t.Errorf("a reader who asks for a trace is told: %v", refusal)
		case rt.method != http.MethodGet && rt.path != ExplainPath && refusal == nil:
			t.Errorf("a reader may %s %s", rt.method, rt.path)
		}
	}
}
