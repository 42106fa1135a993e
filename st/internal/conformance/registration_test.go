package conformance

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const (
	dynamicAcme = `id: acme
mode: dynamic
identity: sip:acme@ims.example
main_number: "+4687190000"
numbers: ["+468719!.*!"]
routes: [{id: east, identity: "sip:east@ims.example"}, {id: west, identity: "sip:west@ims.example"}]
`
	acmeIdentity = "sip:acme@ims.example"
	east, west   = "sip:east@ims.example", "sip:west@ims.example"

	registerLine, okLine = "REGISTER sip:ims.example SIP/2.0", "SIP/2.0 200 OK"
)

func dynamicLab(t *testing.T) *wire.Lab { return wire.NewLab(t, wire.BaseNode, dynamicAcme) }

// device returns the contact of a PBX's instance, and pick the Accept-Contact for it.
func device(n int) string {
	return fmt.Sprintf(`<sip:pbx@192.0.2.%d>;+sip.instance="<urn:uuid:%[1]d>"`, n)
}

func pick(n int) string { return fmt.Sprintf(`*;+sip.instance="<urn:uuid:%d>";require;explicit`, n) }

func thirdParty(l *wire.Lab, to string, expires int, extras ...string) *wire.Message {
	return l.Core.Request("REGISTER", "sip:127.0.0.1:5060", slices.Concat([]string{
		"From: <sip:scscf.ims.example>;tag=s", "To: <" + to + ">", "Contact: <sip:scscf.ims.example>", fmt.Sprint("Expires: ", expires),
	}, extras)...)
}

// registration returns the body for a route's REGISTER of one contact, after which the others remain.
func registration(route, contact string, expires int, others ...string) []string {
	own := fmt.Sprintf("%s;expires=%d", contact, expires)
	if expires > 0 {
		others = append(slices.Clip(others), own)
	}
	return wire.Multipart(wire.Embedded(registerLine, route, "Contact: "+own), wire.Embedded(okLine, route, "Contact:"+strings.Join(others, ", ")))
}

func register(l *wire.Lab, route, contact string, expires int, others ...string) *wire.Message {
	l.T.Helper()
	thirdParty(l, route, expires, registration(route, contact, expires, others...)...)
	return l.Core.Expect("200").Has(fmt.Sprint("Expires: ", expires))
}

// The S-CSCF gets requests back at the address of Lab.PBX, so that the two legs have an inbox each.
const backToSCSCF = "Route: <sip:odi-1@127.0.0.1:5080;lr>"

func inviteFromSCSCF(l *wire.Lab, uri, served string) *wire.Message {
	return l.Core.Invite(uri, ownRoute, backToSCSCF, "P-Served-User: <"+acmeIdentity+">;"+served)
}

// expectPicks places calls that start no recovery, and asserts which Accept-Contact values they get between them.
func expectPicks(l *wire.Lab, want ...string) {
	l.T.Helper()
	if len(want) == 0 {
		l.Core.Refused(inviteFromSCSCF(l, extension, "sescase=term"), 480)
		return
	}
	var got []string
	for range 20 * len(want) {
		sent := inviteFromSCSCF(l, extension, "sescase=term")
		invite := l.PBX.Expect("INVITE").Has(backToSCSCF)
		got = append(got, invite.Get("Accept-Contact"))
		l.PBX.Reject(invite, 486)
		l.Core.Refused(sent, 486)
	}
	slices.Sort(got)
	if got = slices.Compact(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		l.T.Errorf("calls asked for %q, want %q", got, want)
	}
}

func registrationsThat(result string) string {
	return fmt.Sprintf("trunkline_registrations_total{result=%q}", result)
}

func TestRegistrationLifecycle(t *testing.T) {
	l := dynamicLab(t)
	expectPicks(l)
	register(l, east, device(1), 600).Has("Contact: <sip:scscf.ims.example>;expires=600").Matches("To", ";tag=")
	expectPicks(l, pick(1))
	register(l, west, device(2), 600)
	expectPicks(l, pick(1), pick(2))

	l.Run(599 * time.Second)
	register(l, east, device(1), 7200)
	expectPicks(l, pick(1), pick(2))
	l.Run(time.Second)
	expectPicks(l, pick(1))
	l.Run(7000 * time.Second)
	expectPicks(l, pick(1))

	register(l, east, device(1), 0).Has("Contact:")
	expectPicks(l)
	expectSeries(l, map[string]uint64{
		registrationsThat("registered"): 2, registrationsThat("refreshed"): 1, registrationsThat("deregistered"): 1, registrationsThat("refused"): 0,
	})
}

func TestRegisterIsRepeatedWhileTheWorkerHasIt(t *testing.T) {
	l := dynamicLab(t)
	l.WorkerDelay = time.Second
	sent := thirdParty(l, east, 600, registration(east, device(1), 600)...)
	l.Core.Send(sent.Text)
	l.Core.ExpectNothing()
	l.Run(time.Second)
	first := l.Core.Expect("200")
	if l.Core.Send(sent.Text); l.Core.Expect("200").Text != first.Text || l.State.Calls() != 0 {
		t.Error("the repeat got another answer, or counted as a call")
	}
	expectSeries(l, map[string]uint64{registrationsThat("registered"): 1, registrationsThat("refreshed"): 0})
}

func TestGrantedTimeGovernsARegistration(t *testing.T) {
	l := dynamicLab(t)
	thirdParty(l, acmeIdentity, 3600, wire.Multipart(
		wire.Embedded(okLine, east, "m: "+device(9)+";expires=3600, "+device(1)+";expires=60"),
		strings.TrimSuffix(wire.Embedded(registerLine, east, "Contact: "+device(1), "Expires: 600000"), "\r\n\r\n"))...)
	l.Core.Expect("200").Has("Expires: 60")
	expectPicks(l, pick(1))
	l.Run(time.Minute)
	expectPicks(l)
}

func TestSeveralContactsOfARoute(t *testing.T) {
	l := dynamicLab(t)
	flow := func(n int) string { return fmt.Sprint(device(1), ";reg-id=", n) }
	pickFlow := func(n int) string {
		return strings.Replace(pick(1), ";require", fmt.Sprintf(";reg-id=%d;require", n), 1)
	}
	register(l, east, flow(1), 600)
	register(l, east, flow(2), 600, flow(1))
	register(l, east, device(2), 600, flow(1), flow(2))
	expectPicks(l, pickFlow(1), pickFlow(2), pick(2))

	moved := strings.Replace(flow(2), "192.0.2.1", "192.0.2.77", 1) // the same binding: RFC 5626 §6
	register(l, east, moved, 600, flow(1), device(2))
	register(l, east, flow(1), 0, moved, device(2))
	expectPicks(l, pickFlow(2), pick(2))
	expectSeries(l, map[string]uint64{registrationsThat("registered"): 3, registrationsThat("refreshed"): 1})

	register(l, east, device(3), 600) // the S-CSCF has dropped the others
	expectPicks(l, pick(3))
}

func TestContactsOfARouteAreBounded(t *testing.T) {
	l := dynamicLab(t)
	var all []string
	for n := range 16 {
		register(l, east, device(n), 600, all...)
		all = append(all, device(n))
	}
	l.Core.Refused(thirdParty(l, east, 600, registration(east, device(16), 600, all...)...), 403).Matches("Warning", "16 contacts")
	register(l, east, device(0), 600, all[1:]...)
}

func TestFormsOfDeregistration(t *testing.T) {
	lone := func(start string, extras ...string) []string {
		return []string{"Content-Type: message/sip", wire.Embedded(start, east, extras...)}
	}
	for name, c := range map[string]struct {
		to   string
		body []string
		left []string
	}{
		"one contact":          {acmeIdentity, registration(east, device(1), 0, device(2)), []string{pick(2), pick(3)}},
		"lone request":         {east, lone(registerLine, "Contact: "+device(1), "Expires: 0"), []string{pick(2), pick(3)}},
		"lone response":        {east, lone(okLine, "Contact: "+device(1)+";expires=0, "+device(2)), []string{pick(2), pick(3)}},
		"star":                 {east, lone(registerLine, "Contact: *", "Expires: 0"), []string{pick(3)}},
		"network, a route":     {east, nil, []string{pick(3)}},
		"network, the main id": {acmeIdentity, nil, nil},
	} {
		t.Run(name, func(t *testing.T) {
			l := dynamicLab(t)
			register(l, east, device(1), 600)
			register(l, east, device(2), 600, device(1))
			thirdParty(l, west, 600, "Content-Type: Message/SIP", wire.Embedded(registerLine, west, "Contact: "+device(3)))
			l.Core.Expect("200").Has("Expires: 600")
			thirdParty(l, c.to, 0, c.body...)
			l.Core.Expect("200").Has("Expires: 0")
			expectPicks(l, c.left...)
		})
	}
}

func TestRegisterRefusals(t *testing.T) {
	request, response := wire.Embedded(registerLine, east, "Contact: "+device(1)), wire.Embedded(okLine, east, "Contact: "+device(1))
	const north, static = "sip:north@ims.example", "sip:cached@ims.example"
	for _, c := range []struct {
		status   int
		text, to string
		extras   []string
	}{
		{403, "No route", north, registration(north, device(1), 600)},
		{403, "No route", acmeIdentity, registration(north, device(1), 600)},
		{403, "No route", acmeIdentity, registration(acmeIdentity, device(1), 600)},
		{403, "No route", east, registration(static, device(1), 600)},
		{403, "PBX is static", static, registration(static, device(1), 600)},
		{400, "one REGISTER", east, nil},
		{400, "one REGISTER", east, wire.Multipart(response)},
		{400, "one REGISTER", east, wire.Multipart(request, request, response)},
		{400, "one 2xx", east, wire.Multipart(request)},
		{400, "one 2xx", east, wire.Multipart(request, strings.Replace(response, "200 OK", "401 No", 1))},
		{400, "one Contact", east, wire.Multipart(wire.Embedded(registerLine, east), response)},
		{400, "one Contact", east, registration(east, device(1)+", "+device(2), 600)},
		{400, "has no Contact", east, wire.Multipart(request, wire.Embedded(okLine, east))},
		{400, "malformed", east, wire.Multipart("REGISTER\r\n\r\n", response)},
		{400, "malformed", east, []string{"Content-Type: multipart/mixed;boundary=b", "--b\r\n\r\nopen\r\n"}},
		{400, "Contact in the body", east, registration(east, "*", 600)},
		{400, "Contact in the body", east, registration(east, `<sip:a@b>;+sip.instance="<a\">;q=\"1>"`, 600)},
		{400, "Contact in the body", east, registration(east, "<sip:"+strings.Repeat("a", 600)+"@b>", 600)},
		{400, "Bulk", east, registration(east, "<sip:+4687190000@192.0.2.1;bnc>", 600)},
		{400, "Bulk", east, registration(east, "<sip:192.0.2.1;bnc;user=phone>", 600)},
	} {
		t.Run(c.text, func(t *testing.T) {
			l := wire.NewLab(t, wire.BaseNode, dynamicAcme+"---\n"+cachedPBX)
			l.Core.Refused(thirdParty(l, c.to, 600, c.extras...), c.status).Matches("Warning", c.text)
			expectSeries(l, map[string]uint64{registrationsThat("refused"): 1})
			expectPicks(l)
		})
	}
}

func TestOnlyTheCoreMayRegister(t *testing.T) {
	for _, source := range []string{"127.0.0.1:5071", "127.0.0.2:5071", "127.0.0.3:5071"} { // the last is nobody's
		l := wire.NewLab(t, wire.BaseNode, dynamicAcme+`sources: ["127.0.0.1:5071", 127.0.0.2]`)
		peer := l.Peer(parser.UDP, source)
		peer.Refused(peer.Request("REGISTER", "sip:ims.example", append(registration(east, device(1), 600), "To: <"+east+">")...), 403)
		expectPicks(l)
	}
}

func TestAcceptContactIsOneWellFormedHeader(t *testing.T) {
	for contact, want := range map[string]string{
		`<sip:192.0.2.1;bnc>;+sip.instance="<urn:uuid:1>"`:                      pick(1),
		`<sip:192.0.2.1;bnc>`:                                                   "",
		`<sip:a@b>;q=0.5;AUDIO;audio;+site=east;reg-id=1;require;pub-gruu="x"`:  `*;audio;+site="east";require;explicit`,
		`<sip:a@b>;methods="INVITE,BYE";+SIP.Instance="<urn:uuid:1>";reg-id=x`:  `*;+sip.instance="<urn:uuid:1>";methods="INVITE,BYE";require;explicit`,
		`<sip:a@b>;+a="x\", *;b=\"";+b="` + "x\tVia: y" + `";+c="<x, y;z>"`:     `*;+c="<x, y;z>";require;explicit`,
		`<sip:a@b>;+a="` + strings.Repeat("x", 300) + `";+b="<` + "\x7f" + `>"`: "",
	} {
		l := dynamicLab(t)
		register(l, east, contact, 600)
		expectPicks(l, want)
	}
}

func TestRegisterOutOfOrder(t *testing.T) {
	l := dynamicLab(t)
	thirdParty(l, east, 0, "Call-ID: same", "CSeq: 8 REGISTER")
	l.Core.Expect("200")
	l.Core.Refused(thirdParty(l, east, 600, append(registration(east, device(1), 600), "Call-ID: same", "CSeq: 7 REGISTER")...), 500)
	expectPicks(l)
}

func TestRegistersThatWaitForTheirProfileKeepTheirOrder(t *testing.T) {
	l, s := sourceLab(t)
	for _, send := range []func(){
		func() { thirdParty(l, east, 600, registration(east, device(1), 600)...) },
		func() { thirdParty(l, east, 0) },
		func() { thirdParty(l, west, 0) },
		func() { thirdParty(l, west, 600, registration(west, device(2), 600)...) },
	} {
		send()
		l.Run(time.Millisecond)
	}
	s.publish(dynamicAcme)
	for _, waiter := range slices.Backward(s.waiters) {
		l.Wake(append(s.waiters[:0:0], waiter))
		l.Run(0)
		l.Core.Expect("200")
	}
	expectPicks(l, pick(2))

	sent := thirdParty(l, "sip:north@ims.example", 0)
	l.Run(sourcePatience)
	l.Core.Refused(sent, 500)
}

func TestRegistrarQueueIsBounded(t *testing.T) {
	l := dynamicLab(t)
	l.WorkerDelay = time.Second
	const room = 4096
	for range room {
		thirdParty(l, east, 0)
	}
	l.Core.Refused(thirdParty(l, east, 0), 503).Matches("Retry-After", ".")
	if l.Run(time.Second); len(l.Core.Drain()) != room || l.Counter(registrationsThat("deregistered")) != room {
		t.Error("not every request in the queue was answered")
	}
	l.WorkerDelay = time.Minute
	sent := thirdParty(l, east, 0)
	l.Run(4 * time.Second)
	l.Core.Refused(sent, 503)
}

func TestLockedNodeRefusesRegister(t *testing.T) {
	l := dynamicLab(t)
	l.Lock()
	l.Core.Refused(thirdParty(l, east, 600, registration(east, device(1), 600)...), 503)
}
