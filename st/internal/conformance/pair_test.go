package conformance

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// A node of a pair misses the REGISTER requests that go to its partner.

const contactTrust = 30 * time.Second

func decline(l *wire.Lab, sent *wire.Message) {
	l.T.Helper()
	l.PBX.Reject(l.PBX.Expect("INVITE"), 486)
	l.Core.Refused(sent, 486)
}

func TestAnOldContactIsCheckedBeforeACall(t *testing.T) {
	both := func(first, second string) map[int]string { return map[int]string{1: first, 2: second} }
	vague := reginfo(listed(east, both("refreshed", "refreshed")), listed(west, both("refreshed", "refreshed")))
	onlyWest := reginfo(listed(west, map[int]string{2: "registered"}))
	for name, c := range map[string]struct {
		pbx, document string
		want          []string
	}{
		"another contact":     {dynamicAcme, reginfo(listed(east, map[int]string{3: "registered"})), []string{pick(3)}},
		"a route has left":    {withWest("standby: true"), onlyWest, []string{pick(2)}},
		"all have left":       {dynamicAcme, reginfo(), nil},
		"partial state":       {dynamicAcme, strings.Replace(onlyWest, "full", "partial", 1), []string{pick(1), pick(2)}},
		"owners left open":    {withWest("standby: true"), vague, []string{pick(1)}},
		"one of them blocked": {withWest("blocked: true"), vague, []string{pick(1)}},
		"no route is named":   {withWest("standby: true"), reginfo(listed(acmeIdentity, both("registered", "registered"))), []string{pick(1)}},
		"no parameters":       {dynamicAcme, regexp.MustCompile("<unknown-param.*?</unknown-param>").ReplaceAllString(eastIsRegistered, ""), []string{pick(1)}},
		"routes have swapped": {withWest("standby: true"), reginfo(listed(east, both("created", "registered")), listed(west, both("registered", "created"))), []string{pick(2)}},
		"unreadable":          {dynamicAcme, "<reginfo\n", []string{pick(1), pick(2)}},
	} {
		t.Run(name, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, c.pbx)
			register(l, east, device(1), 3600)
			register(l, west, device(2), 3600)
			l.Run(contactTrust - time.Second)
			decline(l, inviteFromSCSCF(l, extension, termReg))

			l.Run(time.Second)
			inviteFromSCSCF(l, outside, origReg)
			answerSubscribe(l, c.document)
			declineAll(l, 1)
			expectPicks(l, c.want...)
			inviteFromSCSCF(l, outside, origReg) // which does not ask again
			declineAll(l, 1)
		})
	}
}

func TestARefreshOfOneRouteVouchesForNoOther(t *testing.T) {
	l := dynamicLab(t)
	register(l, west, device(2), 3600)
	l.Run(contactTrust)
	inviteFromSCSCF(l, extension, termReg)
	subscribe := l.PBX.Expect("SUBSCRIBE")
	l.PBX.Reply(subscribe, 200)
	l.Run(time.Second)
	register(l, east, device(1), 3600)
	l.PBX.ExpectNothing()
	notifyOf(l, subscribe, reginfo()) // older news than the REGISTER
	l.PBX.Expect("200")
	declineAll(l, 1)
	expectPicks(l, pick(1))
}

func TestABorrowedContactExpires(t *testing.T) {
	l := dynamicLab(t)
	register(l, east, device(1), 3600)
	l.Run(contactTrust)
	sent := inviteFromSCSCF(l, extension, termReg)
	document := reginfo(listed(east, map[int]string{1: "registered"}), listed(west, map[int]string{2: "registered"}))
	answerSubscribe(l, strings.ReplaceAll(document, `"300"`, `"3570"`))
	decline(l, sent)
	l.Run(10*time.Minute - time.Second)
	expectPicks(l, pick(1), pick(2))
	l.Run(time.Second)
	expectPicks(l, pick(1)) // whose REGISTER came here
}
