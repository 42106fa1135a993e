package load

import (
	"regexp"
	"strings"
	"testing"
)

func TestSpreadCallsReachEveryWildcardedSeries(t *testing.T) {
	const pbxs = 12
	invite, unseen := newTemplates(callerAddr, calleeAddr, serverAddr, false).invite, map[string]bool{}
	invite.spreadOver(pbxs)
	for n := range pbxs {
		for _, series := range Series(n)[:calledSeries] {
			unseen[series] = true
		}
	}
	profileKey := regexp.MustCompile(`P-Profile-Key: <sip:((\+\d+)!\.\*!)@`)
	for i := range 1000 {
		id := newToken(i, uint64(i))
		text := string(invite.append(nil, &id))
		key := profileKey.FindStringSubmatch(text)
		if _, held := unseen[key[1]]; !held || !strings.HasPrefix(text, "INVITE sip:"+key[2]) {
			t.Fatalf("no PBX holds the number of\n%s", text)
		}
		unseen[key[1]] = false
	}
	for series, missed := range unseen {
		if missed {
			t.Errorf("no call went to %s", series)
		}
	}
}
