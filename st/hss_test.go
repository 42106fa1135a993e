package st

import (
	"crypto/tls"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/hss"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	simhss "github.com/trunkline-sip/trunkline/st/internal/sim/hss"
)

const (
	serviceData, referralData = "TrunklinePBX", "TrunklineReferral"

	acmeMain, acmeSeries = "sip:acme@ims.example", "tel:+468719!.*!"
	globexNumber         = "tel:+4631500042"
)

// hssRig is a node whose PBXs are in a simulated HSS.
type hssRig struct {
	*rig
	sim   *simhss.HSS
	edits []string
}

func newHSSRig(t *testing.T, config simhss.Config) *hssRig {
	r := &hssRig{rig: newRig(t, loopback)}
	r.sim = r.newHSS(config)
	return r
}

func (r *hssRig) newHSS(config simhss.Config) *simhss.HSS {
	h, err := simhss.Start(config)
	must(r.t, err)
	r.t.Cleanup(h.Stop)
	return h
}

// startHSSRig has Acme in the HSS, and the settings in the hss section.
func startHSSRig(t *testing.T, settings string) *hssRig {
	r := newHSSRig(t, simhss.Config{})
	r.seed(r.sim, r.acmeDoc())
	return r.serve(settings)
}

// serve starts the node. No wait of it ends early on a busy machine, unless the edits of its two sections say so.
func (r *hssRig) serve(settings string, edits ...string) *hssRig {
	sections := fmt.Sprintf("profiles: {source: hss}\ndiameter: {host: st.ims.example, realm: ims.example, request_timeout: 10s}\n"+
		"hss: {peers: [%q], max_wait: 10s, %s}\n", r.sim.Address(), settings)
	r.edits = []string{embedded[0], strings.NewReplacer(edits...).Replace(sections)}
	r.start(r.edits...)
	return r
}

func staticDoc(id string, via *sim.LivePeer, mainNumber string, numbers ...string) *pbx.Document {
	return &pbx.Document{
		ID: id, Identity: "sip:" + id + "@ims.example", MainNumber: mainNumber, Numbers: numbers,
		Routes: []pbx.RouteDocument{{ID: "main", Via: []string{via.Route()}}},
	}
}

func (r *hssRig) acmeDoc() *pbx.Document {
	return staticDoc("acme", r.pbx, "+4687190000", "+468719!.*!")
}

func (r *hssRig) globexDoc() *pbx.Document {
	return staticDoc("globex", r.spare, "+4631500000", "+4631500000..+4631500999")
}

func (r *hssRig) dynamicDoc() *pbx.Document {
	doc := r.acmeDoc()
	doc.Mode, doc.Routes = "dynamic", []pbx.RouteDocument{{ID: "east", Identity: "sip:east@ims.example"}}
	return doc
}

// seed provisions a PBX as the carrier's own systems would.
func (r *hssRig) seed(h *simhss.HSS, doc *pbx.Document) {
	identities := hss.Identities(doc)
	if doc.Mode == "dynamic" {
		must(r.t, h.AddSet(identities[0], identities[1:]...))
	} else {
		must(r.t, h.AddPSI(identities...))
		for _, identity := range identities[1:] {
			r.refer(h, identity, doc.Identity)
		}
	}
	r.put(h, doc)
}

func (r *hssRig) refer(h *simhss.HSS, identity, main string) {
	text, err := servicedoc.MarshalReferral(servicedoc.Referral{MainIdentity: main})
	must(r.t, err)
	r.pushed(h, h.Put(identity, referralData, text))
}

func (r *hssRig) put(h *simhss.HSS, doc *pbx.Document) {
	text, err := servicedoc.Marshal(doc)
	must(r.t, err)
	r.pushed(h, h.Put(doc.Identity, serviceData, text))
}

// pushed waits until the node has answered the notifications of a change.
func (r *hssRig) pushed(h *simhss.HSS, err error) {
	r.t.Helper()
	must(r.t, err)
	must(r.t, h.Settle(r.t.Context()))
}

func (r *hssRig) reaches(callee *sim.LivePeer, uri string, headers ...string) {
	r.t.Helper()
	r.core.Request("INVITE", uri, headers...)
	callee.Answer(callee.Expect("INVITE"), r.core).HangUp()
}

func (r *hssRig) refuses(uri string, status parser.Status, headers ...string) {
	r.t.Helper()
	r.core.Refused(r.core.Request("INVITE", uri, headers...), status)
}

func (r *hssRig) awaitSubscribers(identity, indication string, want int) {
	r.t.Helper()
	await(r.t, fmt.Sprint(want, " subscribers to ", identity), func() bool { return r.sim.Subscribers(identity, indication) == want })
}

func (r *hssRig) awaitAlarms(want string) {
	r.t.Helper()
	await(r.t, "the alarms to be "+want, func() bool { return r.alarmIDs() == want })
}

func TestHSSIsAskedOnceForAPBX(t *testing.T) {
	for name, config := range map[string]simhss.Config{"usual": {}, "terse": {SetInExtension: true, IgnoreSendData: true}} {
		t.Run(name, func(t *testing.T) {
			r := newHSSRig(t, config)
			r.seed(r.sim, r.acmeDoc())
			r.serve("")
			r.reaches(r.pbx, acmeNumber)
			first := r.sim.Counts()
			equal(t, "pulls of the set", first.SetPulls, 1)
			equal(t, "subscriptions", first.Subscribes, 2)
			r.reaches(r.pbx, acmeNumber)
			r.reaches(r.pbx, "tel:+4687190000")
			r.reaches(r.pbx, "tel:+4687190999", "P-Profile-Key: <sip:+468719!.*!@ims.example>")
			equal(t, "requests", r.sim.Counts(), first)
			equal(t, "warnings", len((&Config{r.state.Config()}).Warnings()), 0)
		})
	}
}

func TestHSSOneFetchServesManyCalls(t *testing.T) {
	const calls = 12
	for name, key := range map[string][]string{"one key": {"P-Profile-Key: <" + acmeSeries + ">"}, "many numbers": nil} {
		t.Run(name, func(t *testing.T) {
			r := startHSSRig(t, "")
			r.sim.SetDelay(100 * time.Millisecond)
			r.pbx.AnswerAll()
			for i := range calls {
				r.core.Request("MESSAGE", fmt.Sprint("tel:+46871901", 10+i), key...)
			}
			for range calls {
				r.core.Expect("200")
			}
			equal(t, "subscriptions", r.sim.Counts().Subscribes, 2)
			if key != nil {
				equal(t, "pulls of the set", r.sim.Counts().SetPulls, 1)
			}
		})
	}
}

func TestHSSAMissParksOnlyItsCallWhichCanBeCancelled(t *testing.T) {
	r := startHSSRig(t, "")
	r.reaches(r.pbx, acmeNumber)
	r.sim.DropAnswers(1)
	parked := r.core.Request("INVITE", globexNumber)
	r.core.Expect("100")
	r.awaitMetric("trunkline_hss_calls_waiting", 1)
	r.reaches(r.pbx, acmeNumber)
	r.core.Cancel(parked)
	r.core.Expect("200")
	r.core.Refused(parked, parser.StatusRequestTerminated)
	r.awaitMetric("trunkline_calls_active", 0)
}

func TestHSSPushesApplyToTheNextCall(t *testing.T) {
	r := startHSSRig(t, "")
	r.reaches(r.pbx, acmeNumber)
	doc := r.acmeDoc()
	doc.Blocked = true
	r.put(r.sim, doc)
	r.refuses(acmeNumber, parser.StatusForbidden)
	doc = staticDoc("renamed", r.spare, "+4687190000", "+468719!.*!")
	doc.Identity = acmeMain
	r.put(r.sim, doc)
	r.reaches(r.spare, acmeNumber)
	equal(t, "PBXs", r.metric("trunkline_pbxs"), 1)
	equal(t, "subscriptions", r.sim.Counts().Subscribes, 2)
}

func TestHSSDeletions(t *testing.T) {
	for name, remove := range map[string]func(*simhss.HSS) error{
		"document":      func(h *simhss.HSS) error { return h.Delete(acmeMain, serviceData) },
		"main identity": func(h *simhss.HSS) error { return h.Remove(acmeMain) },
		"referral":      func(h *simhss.HSS) error { return h.Delete(acmeSeries, referralData) },
		"series":        func(h *simhss.HSS) error { return h.Remove(acmeSeries) },
	} {
		t.Run(name, func(t *testing.T) {
			r := startHSSRig(t, "")
			r.reaches(r.pbx, acmeNumber)
			r.pushed(r.sim, remove(r.sim))
			r.refuses(acmeNumber, parser.StatusNotFound)
			r.awaitSubscribers(acmeMain, serviceData, 0)
			r.awaitSubscribers(acmeSeries, referralData, 0)
		})
	}
}

func TestHSSAPushThatOvertakesTheAnswerWins(t *testing.T) {
	r := startHSSRig(t, "")
	r.sim.SetDelay(300 * time.Millisecond)
	r.core.Request("INVITE", acmeMain)
	r.awaitSubscribers(acmeMain, serviceData, 1)
	r.put(r.sim, staticDoc("acme", r.spare, "+4687190000"))
	r.pbx.AnswerAll()
	r.spare.AnswerAll()
	r.awaitMetric("trunkline_hss_calls_waiting", 0)
	contains(t, string(r.state.Config().PBXs.ByID("acme").Routes[0].Via), r.spare.Addr.String())
}

func TestHSSABadDocument(t *testing.T) {
	r := startHSSRig(t, "")
	r.reaches(r.pbx, acmeNumber)
	bad := r.acmeDoc()
	bad.MainNumber = "none"
	r.put(r.sim, bad)
	equal(t, "refused notifications", r.sim.Counts().NotifyFailed, 1)
	r.reaches(r.pbx, acmeNumber)
	equal(t, "alarms", r.alarmIDs(), "hss_document_invalid")
	r.awaitLog("earlier_version_in_service=true")
	contains(t, r.logs.String(), "identity="+acmeMain, "main_number")

	r.restart(r.edits...)
	r.refuses(acmeNumber, parser.StatusServerInternalError)
	r.put(r.sim, r.acmeDoc())
	r.reaches(r.pbx, acmeNumber)
	equal(t, "alarms", r.alarmIDs(), "")
}

func TestHSSRemembersAnUnknownNumberForAWhile(t *testing.T) {
	r := startHSSRig(t, "")
	r.refuses(globexNumber, parser.StatusNotFound)
	asked := r.sim.Counts()
	r.refuses(globexNumber, parser.StatusNotFound)
	equal(t, "requests", r.sim.Counts(), asked)

	must(t, r.Close())
	r.serve("cache: {negative_expiry: 1s}")
	r.refuses(globexNumber, parser.StatusNotFound)
	r.seed(r.sim, r.globexDoc())
	await(t, "the number to be found", func() bool {
		return strings.Contains(r.asAdmin(200, "GET /pbxs?number=4631500042", "").body, "globex")
	})
	r.reaches(r.spare, globexNumber)
}

func TestHSSANestedSeriesWinsThoughItIsNotCached(t *testing.T) {
	r := startHSSRig(t, "")
	r.seed(r.sim, staticDoc("tenant", r.spare, "+4687195500", "+46871955!.*!"))
	r.reaches(r.pbx, acmeNumber)
	r.reaches(r.spare, "tel:+4687195501")
	r.reaches(r.pbx, "tel:+4687195401")

	must(t, r.Close())
	r.serve("confirm_numbers: false")
	r.reaches(r.pbx, acmeNumber)
	asked := r.sim.Counts()
	r.reaches(r.pbx, "tel:+4687195401")
	equal(t, "requests", r.sim.Counts(), asked)
}

func TestHSSADomainDoesNotHideAnUncachedPBX(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	acme, globex := r.acmeDoc(), r.globexDoc()
	acme.Domain, globex.Identity = "pbxs.example", "sip:globex@pbxs.example"
	r.seed(r.sim, acme)
	r.seed(r.sim, globex)
	r.serve("").reaches(r.pbx, acmeNumber)
	r.reaches(r.spare, globex.Identity)
	r.restart(r.edits...)
	r.reaches(r.pbx, "sip:alice@pbxs.example") // through the directory
}

func TestHSSAStalePBXGivesWay(t *testing.T) {
	r := startHSSRig(t, "")
	r.reaches(r.pbx, acmeNumber)
	r.sim.ForgetSubscriptions()
	r.put(r.sim, staticDoc("acme", r.pbx, "+4680000000"))
	globex := r.globexDoc()
	r.seed(r.sim, globex)
	globex.Numbers = append(globex.Numbers, "+468719!.*!")
	r.put(r.sim, globex)
	r.refer(r.sim, acmeSeries, globex.Identity)
	r.reaches(r.spare, globexNumber)
	r.reaches(r.spare, acmeNumber)
	r.reaches(r.pbx, acmeMain)
	equal(t, "alarms", r.alarmIDs(), "")

	r.put(r.sim, r.acmeDoc()) // now both have it
	r.reaches(r.spare, globexNumber)
	equal(t, "alarms", r.alarmIDs(), "hss_document_invalid")
}

func TestHSSEvictionKeepsTheCountOfCalls(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	docs := []*pbx.Document{r.acmeDoc(), r.globexDoc()}
	for _, doc := range docs {
		doc.Admission.Total = "1"
		r.seed(r.sim, doc)
	}
	r.serve("cache: {size: 1}")
	first := r.call(r.pbx)
	r.core.Request("INVITE", globexNumber)
	second := r.spare.Answer(r.spare.Expect("INVITE"), r.core)
	r.awaitMetric("trunkline_pbxs", 1)
	await(t, "one to be unsubscribed", func() bool {
		return r.sim.Subscribers(acmeMain, serviceData)+r.sim.Subscribers(globexMain, serviceData) == 1 &&
			r.sim.Subscribers(acmeSeries, referralData)+r.sim.Subscribers(globexSeries, referralData) == 1
	})
	runtime.GC()
	r.refuses(acmeNumber, parser.StatusBusyHere)
	r.refuses(globexNumber, parser.StatusBusyHere)
	first.HangUp()
	second.HangUp()
	r.awaitMetric("trunkline_calls_active", 0)
	r.reaches(r.pbx, acmeNumber)
}

func TestHSSExpiryDropsTheIdleAndRereadsTheBusy(t *testing.T) {
	r := startHSSRig(t, "cache: {expiry: 1s}")
	r.seed(r.sim, r.globexDoc())
	busy := r.call(r.pbx)
	r.reaches(r.spare, globexNumber)
	r.awaitMetric(`trunkline_hss_cache_removals_total{cause="expired"}`, 1)
	r.awaitSubscribers(globexMain, serviceData, 0)
	r.sim.ForgetSubscriptions()
	r.awaitSubscribers(acmeMain, serviceData, 1)
	r.awaitSubscribers(acmeSeries, referralData, 1)
	busy.HangUp()
}

func TestHSSSubscriptionsAreRenewedWithinWhatIsGranted(t *testing.T) {
	r := newHSSRig(t, simhss.Config{MaxSubscription: 2 * time.Second})
	r.seed(r.sim, r.acmeDoc())
	r.serve("").reaches(r.pbx, acmeNumber)
	await(t, "two renewals of each", func() bool { return r.sim.Counts().Subscribes >= 6 })
	equal(t, "pulls of the set", r.sim.Counts().SetPulls, 1)
}

func TestHSSDownAndBack(t *testing.T) {
	r := startHSSRig(t, "cache: {expiry: 1s}")
	r.seed(r.sim, r.globexDoc())
	busy := r.call(r.pbx)
	r.sim.Stop()
	r.awaitAlarms("hss_unavailable")
	busy.HangUp()
	equal(t, "the peer", r.metric(fmt.Sprintf("trunkline_hss_peer_up{peer=%q}", r.sim.Address())), 0)
	r.refuses(globexNumber, parser.StatusServerInternalError)
	r.asAdmin(503, "PUT /pbxs/acme/blocked", `{"blocked":true}`)
	time.Sleep(2300 * time.Millisecond) // for an expiry that must not come
	r.reaches(r.pbx, "tel:+4687190777")

	blocked := r.acmeDoc()
	blocked.Blocked = true
	r.put(r.sim, blocked) // the push is lost
	must(t, r.sim.Restart())
	r.awaitAlarms("")
	r.refuses(acmeNumber, parser.StatusForbidden)
	r.reaches(r.spare, globexNumber)
}

func TestHSSNeedNotBeUpAtTheStart(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	r.seed(r.sim, r.acmeDoc())
	r.sim.Stop()
	r.serve("").refuses(acmeNumber, parser.StatusServerInternalError)
	r.core.Request("INVITE", "urn:service:sos", "P-Served-User: <"+acmeMain+">;sescase=orig", "Route: <"+r.spare.Route()+">")
	r.spare.Answer(r.spare.Expect("INVITE"), r.core).HangUp()
	r.awaitAlarms("hss_unavailable")
	must(t, r.sim.Restart())
	r.awaitAlarms("")
	r.reaches(r.pbx, acmeNumber)
}

func TestHSSThatFailsBehindAPeerThatIsUp(t *testing.T) {
	for name, result := range map[string]diameter.Result{"relay": diameter.UnableToDeliver, "refusal": diameter.UnableToComply} {
		t.Run(name, func(t *testing.T) {
			r := startHSSRig(t, "cache: {negative_expiry: 2s}")
			r.reaches(r.pbx, acmeNumber)
			r.sim.SetFailure(result)
			r.reaches(r.pbx, "tel:+4687190777")
			await(t, "the alarm", func() bool {
				r.refuses(globexNumber, parser.StatusServerInternalError)
				return r.alarmIDs() == "hss_unavailable"
			})
			r.sim.SetFailure(diameter.Result{})
			r.awaitAlarms("")
		})
	}
}

func TestHSSThatIsSilentHoldsACallOnlySoLong(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	r.sim.SetDelay(time.Hour)
	r.serve("", "max_wait: 10s", "max_wait: 50ms").refuses(acmeNumber, parser.StatusServerInternalError)
}

func TestHSSSecondaryPeer(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	second := r.newHSS(simhss.Config{Identity: diameter.Identity{Host: "hss2.ims.example", Realm: "ims.example"}})
	for _, h := range []*simhss.HSS{r.sim, second} {
		r.seed(h, r.acmeDoc())
		r.seed(h, r.globexDoc())
	}
	r.serve("", `"],`, fmt.Sprintf(`", %q],`, second.Address()))
	for _, h := range []*simhss.HSS{r.sim, second} {
		r.awaitMetric(fmt.Sprintf("trunkline_hss_peer_up{peer=%q}", h.Address()), 1)
	}
	r.reaches(r.pbx, acmeNumber)
	equal(t, "requests to the secondary", second.Counts(), simhss.Counts{})
	r.sim.Stop()
	r.reaches(r.spare, globexNumber)
	await(t, "the subscription to move", func() bool { return second.Subscribers(acmeMain, serviceData) == 1 })
	r.awaitAlarms("hss_peer_down")
	must(t, r.sim.Restart())
	r.awaitAlarms("")
}

func TestHSSOverTLS(t *testing.T) {
	r := &hssRig{rig: newRig(t, loopback)}
	r.writeAdminPair("stranger.pem", loopback.AsSlice())
	r.writeAdminPair("hss.pem", loopback.AsSlice())
	pair, err := tls.LoadX509KeyPair(filepath.Join(r.dir, "admin.pem"), filepath.Join(r.dir, "admin.key"))
	must(t, err)
	r.sim = r.newHSS(simhss.Config{TLS: &tls.Config{Certificates: []tls.Certificate{pair}, ClientAuth: tls.RequireAnyClientCert}})
	r.seed(r.sim, r.acmeDoc())
	trusting := func(authority string) []string {
		return []string{"diameter: {", "diameter: {tls: {certificate: admin.pem, key: admin.key, ca: " + authority + "}, "}
	}
	r.serve("", trusting("stranger.pem")...).refuses(acmeNumber, parser.StatusServerInternalError)
	r.awaitLog("certificate")
	must(t, r.Close())
	r.serve("", trusting("hss.pem")...).reaches(r.pbx, acmeNumber)
}

func TestHSSReload(t *testing.T) {
	r := startHSSRig(t, "")
	r.reaches(r.pbx, acmeNumber)
	asked := r.sim.Counts()
	r.reload(r.edits[0], strings.Replace(r.edits[1], "max_wait: 10s", "max_wait: 9s", 1), "domain: ims.example", "domain: new.example")
	r.awaitLog("keys=[hss.max_wait]")
	r.core.Request("INVITE", acmeNumber)
	invite := r.pbx.Expect("INVITE")
	equal(t, "the Request-URI", invite.URI, "sip:+4687190123@new.example;user=phone")
	r.pbx.Answer(invite, r.core).HangUp()
	equal(t, "requests", r.sim.Counts(), asked)
}

func TestHSSDynamicPBX(t *testing.T) {
	const preference = `*;+sip.instance="<urn:uuid:1>";require;explicit`
	r := newHSSRig(t, simhss.Config{})
	r.seed(r.sim, r.dynamicDoc())
	must(t, r.sim.AddSet("sip:stranger@ims.example"))
	r.serve("")
	register := func(identity, status string) {
		r.core.Request("REGISTER", "sip:ims.example", "To: <"+identity+">", "Expires: 600", "Content-Type: message/sip",
			"REGISTER sip:ims.example SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <"+identity+">;tag=1\r\n"+
				"To: <"+identity+">\r\nCall-ID: 1\r\nCSeq: 1 REGISTER\r\nContact: <sip:192.0.2.1>;+sip.instance=\"<urn:uuid:1>\"\r\n\r\n")
		r.core.Expect(status)
	}
	call := []string{"Route: <" + r.pbx.Route() + ">", "P-Served-User: <" + acmeNumber + ">;sescase=term;regstate=reg"}
	answer := func() {
		got := r.pbx.Expect("INVITE")
		equal(t, "Accept-Contact", got.Header("Accept-Contact"), preference)
		r.pbx.Answer(got, r.core).HangUp()
	}
	register("sip:stranger@ims.example", "403")
	register("sip:east@ims.example", "200")
	r.put(r.sim, r.dynamicDoc()) // a new version keeps the registration
	r.core.Request("INVITE", acmeNumber, call...)
	answer()

	r.restart(r.edits...)
	r.core.Request("INVITE", acmeNumber, slices.Concat(call, []string{"P-Profile-Key: <" + acmeSeries + ">"})...)
	subscribe := r.pbx.Expect("SUBSCRIBE")
	equal(t, "the identity", subscribe.URI, acmeMain)
	notifyEastRegistered(r.pbx, r.core, subscribe)
	answer()

	r.pushed(r.sim, r.sim.Remove(acmeSeries))
	r.refuses(acmeNumber, parser.StatusNotFound, call...)
}
