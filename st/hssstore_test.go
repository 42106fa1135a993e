package st

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/hss"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	simhss "github.com/trunkline-sip/trunkline/st/internal/sim/hss"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const globexMain, globexSeries = "sip:globex@ims.example", "tel:+4631500![0-9]{3}!"

// startBareHSSRig has the identities of Acme and Globex, and no document.
func startBareHSSRig(t *testing.T, config simhss.Config, settings string) *hssRig {
	r := newHSSRig(t, config)
	must(t, r.sim.AddPSI(append(hss.Identities(r.acmeDoc()), hss.Identities(r.globexDoc())...)...))
	return r.serve(settings)
}

func (r *hssRig) provision(status int, doc *pbx.Document, header ...string) reply {
	r.t.Helper()
	return r.asAdmin(status, "PUT /pbxs/"+doc.ID, string(yamlfile.EncodeJSON(doc)), header...)
}

func (r *hssRig) apply(docs ...*pbx.Document) error {
	var changes []store.Change
	for _, doc := range docs {
		changes = append(changes, store.Change{ID: doc.ID, Document: doc})
	}
	_, err := r.hss.cache.Apply(r.t.Context(), changes, false)
	return err
}

// referralOf returns the main identity that the HSS has for an identity, or "".
func (r *hssRig) referralOf(identity string) string {
	text, _, _ := r.sim.Get(identity, referralData)
	referral, _ := servicedoc.UnmarshalReferral(text)
	return referral.MainIdentity
}

func (r *hssRig) hasDocument(identity string) bool {
	_, _, ok := r.sim.Get(identity, serviceData)
	return ok
}

func TestHSSTheLifeOfAProvisionedPBX(t *testing.T) {
	r := startBareHSSRig(t, simhss.Config{}, "")
	r.refuses(acmeNumber, parser.StatusNotFound)
	r.asAdmin(201, "PUT /pbxs/acme?dry_run=true", r.acme())
	equal(t, "writes of a dry run", r.sim.Counts().Updates, 0)
	created := r.provision(201, r.acmeDoc()).header.Get("ETag")
	equal(t, "the referral", r.referralOf(acmeSeries), acmeMain)
	r.reaches(r.pbx, acmeNumber)
	equal(t, "the tag that is read", r.asAdmin(200, "GET /pbxs/acme", "").header.Get("ETag"), created)
	equal(t, "the tag after no change", r.provision(200, r.acmeDoc()).header.Get("ETag"), created)
	equal(t, "writes", r.sim.Counts().Updates, 2)

	r.asAdmin(200, "PUT /pbxs/acme/blocked", `{"blocked":true}`)
	r.refuses(acmeNumber, parser.StatusForbidden)
	_, sequence, _ := r.sim.Get(acmeMain, serviceData)
	equal(t, "the sequence number", sequence, 1)
	r.provision(412, r.acmeDoc(), "If-Match", created)

	r.provision(200, staticDoc("acme", r.pbx, "+4631500000", "+4631500000..+4631500999"))
	equal(t, "the old referral", r.referralOf(acmeSeries), "")
	r.refuses(acmeNumber, parser.StatusNotFound)
	r.reaches(r.pbx, globexNumber)

	token := r.tokenOfAcme()
	r.restart(r.edits...)
	contains(t, r.asAdmin(200, "GET /pbxs", "").body, `"acme"`)
	r.api(token, "GET /pbxs/acme", "").is(t, 200)
	r.asAdmin(204, "DELETE /pbxs/acme", "")
	equal(t, "the document is there", r.hasDocument(acmeMain), false)
	equal(t, "the referral", r.referralOf(globexSeries), "")
	r.refuses(globexNumber, parser.StatusNotFound)
	r.provision(201, r.acmeDoc())
	r.api(token, "GET /pbxs/acme", "").is(t, 401)
}

func TestHSSRefusesWhatItCouldNotServe(t *testing.T) {
	r := startHSSRig(t, "") // Acme is there, and is not cached
	must(t, r.sim.AddPSI(hss.Identities(r.globexDoc())...))
	for want, edit := range map[string]func(*pbx.Document){
		"no identity sip:nobody@ims.example": func(d *pbx.Document) { d.Identity = "sip:nobody@ims.example" },
		"no identity tel:+46871955!.*!":      func(d *pbx.Document) { d.Numbers = append(d.Numbers, "+46871955!.*!") },
		"no identity tel:+4640000000":        func(d *pbx.Document) { d.MainNumber = "+4640000000" },
		"sip:east@ims.example is not in the": func(d *pbx.Document) { d.Mode, d.Routes = "dynamic", r.dynamicDoc().Routes },
	} {
		doc := r.globexDoc()
		edit(doc)
		contains(t, r.provision(422, doc).body, want)
	}
	doc := r.globexDoc()
	doc.Numbers = append(doc.Numbers, "+468719!.*!")
	contains(t, r.provision(409, doc).body, "numbers[1]", `acme\" has the same series`)
	doc = r.globexDoc()
	doc.Identity = acmeMain
	contains(t, r.provision(409, doc).body, `acme\" has the same identity`)
	equal(t, "writes", r.sim.Counts().Updates, 0)

	r.asAdmin(404, "GET /pbxs/acme", "")
	r.provision(412, r.acmeDoc(), "If-None-Match", "*")
	r.provision(200, r.acmeDoc())
	r.asAdmin(200, "GET /pbxs/acme", "")
	equal(t, "writes", r.sim.Counts().Updates, 0)
}

func TestHSSTwoPBXsSwapSeriesAndIdentities(t *testing.T) {
	r := startBareHSSRig(t, simhss.Config{}, "")
	acme, globex := r.acmeDoc(), r.globexDoc()
	must(t, r.apply(acme, globex))
	r.reaches(r.pbx, acmeNumber)
	acme.Numbers, globex.Numbers, acme.MainNumber, globex.MainNumber = globex.Numbers, acme.Numbers, globex.MainNumber, acme.MainNumber
	must(t, r.apply(acme, globex))
	equal(t, "the referral", r.referralOf(acmeSeries), globexMain)
	r.reaches(r.spare, acmeNumber)
	r.reaches(r.pbx, globexNumber)

	acme.Identity, globex.Identity = globex.Identity, acme.Identity
	must(t, r.apply(acme, globex))
	r.reaches(r.pbx, globexMain)
	r.reaches(r.spare, acmeNumber)
	contains(t, r.asAdmin(200, "GET /pbxs/acme", "").body, globexMain)
	contains(t, r.asAdmin(200, "GET /pbxs?limit=1", "").body, `"next":"acme"`)
	contains(t, r.asAdmin(200, "GET /pbxs?after=acme", "").body, acmeMain)
	equal(t, "alarms", r.alarmIDs(), "")
}

func TestHSSABatchThatFailsIsUndone(t *testing.T) {
	r := startBareHSSRig(t, simhss.Config{MaxData: 2000}, "")
	must(t, r.apply(r.acmeDoc()))
	changed, large := r.acmeDoc(), r.globexDoc()
	changed.Blocked = true
	large.Headers.ToPBX.Add = []string{"X-A: " + strings.Repeat("a", 900), "X-B: " + strings.Repeat("b", 900)}
	err := r.apply(changed, large)
	if _, ok := errors.AsType[*store.Invalid](err); !ok {
		t.Fatal(err)
	}
	contains(t, err.Error(), "globex", "more than it accepts")
	equal(t, "the referral", r.referralOf(globexSeries), "")
	r.reaches(r.pbx, acmeNumber)
	r.restart(r.edits...)
	r.reaches(r.pbx, acmeNumber)
	equal(t, "Globex is listed", strings.Contains(r.asAdmin(200, "GET /pbxs", "").body, "globex"), false)
}

// meanwhile applies Acme and runs f when the HSS has had so many pulls and updates, whose answers are held back.
func (r *hssRig) meanwhile(pulls, updates int, f func()) error {
	r.sim.SetDelay(time.Second)
	done := make(chan error, 1)
	go func() { done <- r.apply(r.acmeDoc()) }()
	await(r.t, "the requests", func() bool { c := r.sim.Counts(); return c.DataPulls >= pulls && c.Updates >= updates })
	f()
	r.sim.SetDelay(0)
	return <-done
}

func TestHSSAnotherServerWritesFirst(t *testing.T) {
	r := startBareHSSRig(t, simhss.Config{}, "")
	err := r.meanwhile(1, 0, func() { r.put(r.sim, staticDoc("acme", r.spare, "+4687190000")) })
	if !errors.Is(err, store.ErrVersion) {
		t.Fatal(err)
	}
	r.reaches(r.spare, acmeMain)
}

func TestHSSSaysWhatItCouldNotUndo(t *testing.T) {
	r := startBareHSSRig(t, simhss.Config{}, "")
	err := r.meanwhile(0, 1, r.sim.Stop)
	if !errors.Is(err, store.ErrUnavailable) {
		t.Fatal(err)
	}
	contains(t, err.Error(), "could not be undone", acmeMain)
	r.awaitAlarms("hss_unavailable")
	must(t, r.sim.Restart())
	r.awaitAlarms("")
	r.provision(200, r.acmeDoc())
	r.reaches(r.pbx, acmeNumber)
}

func TestHSSADocumentThatCannotBeReadCanBeReplaced(t *testing.T) {
	r := startBareHSSRig(t, simhss.Config{}, "")
	r.provision(201, r.acmeDoc())
	r.pushed(r.sim, r.sim.Put(acmeMain, serviceData, []byte("<rubbish/>")))
	contains(t, r.asAdmin(404, "GET /pbxs/acme", "").body, "can be read", "rubbish")
	r.provision(201, r.acmeDoc())
	equal(t, "alarms", r.alarmIDs(), "")
	r.asAdmin(200, "GET /pbxs/acme", "")
}

func TestHSSADynamicPBXNeedsNoReferral(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	must(t, r.sim.AddSet(acmeMain, "sip:east@ims.example", "sip:+468719!.*!@ims.example"))
	r.serve("").provision(201, r.dynamicDoc())
	equal(t, "writes", r.sim.Counts().Updates, 1)
	r.restart(r.edits...)
	contains(t, r.asAdmin(200, "GET /pbxs?number=4687190123", "").body, "dynamic")
}

func TestHSSAPBXWithSourcesStaysCached(t *testing.T) {
	r := startBareHSSRig(t, simhss.Config{}, "cache: {size: 1}")
	acme := r.acmeDoc()
	acme.Sources = []string{r.pbx.Addr.String()}
	must(t, r.apply(acme, r.globexDoc()))
	r.sim.Stop()
	r.restart(r.edits...)
	r.awaitAlarms("hss_unavailable")
	must(t, r.sim.Restart())
	r.awaitMetric("trunkline_pbxs", 1)
	r.reaches(r.spare, globexNumber)
	r.pbx.Request("INVITE", "tel:+442079460123")
	invite := r.core.Expect("INVITE")
	contains(t, invite.Header("P-Asserted-Identity"), "+4687190000")
	r.core.Answer(invite, r.pbx).HangUp()
}

func TestHSSCAI3GFindsAReferralThatIsNotCached(t *testing.T) {
	r := startHSSRig(t, "")
	const own = "https://github.com/trunkline-sip/trunkline/ns/cai3g"
	got := r.request(http.MethodPost, "/CAI3G1.2/services/CAI3G1.2", "Bearer "+testToken,
		`<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body><Get xmlns="http://schemas.ericsson.com/cai3g1.2/">
		<MOType>SipTrunkingReferralService@`+own+`</MOType>
		<MOId><series xmlns="`+own+`">+468719!.*!</series></MOId></Get></Body></Envelope>`)
	contains(t, got.is(t, 200).body, acmeMain)
}

func TestHSSADocumentThatCannotBeReadCanBeDeleted(t *testing.T) {
	r := startBareHSSRig(t, simhss.Config{}, "")
	for _, remove := range []func(){
		func() { r.asAdmin(204, "DELETE /pbxs/acme", "") },
		func() {
			must(t, r.client().PBXTool(PBXToolOptions{Out: io.Discard, Log: io.Discard}).Delete(t.Context(), []string{"acme"}))
		},
	} {
		r.provision(201, r.acmeDoc())
		token := r.tokenOfAcme()
		r.pushed(r.sim, r.sim.Put(acmeMain, serviceData, []byte("<rubbish/>")))
		r.asAdmin(412, "DELETE /pbxs/acme", "", "If-Match", `"0-0"`)
		remove()
		equal(t, "the document is there", r.hasDocument(acmeMain), false)
		r.refuses(acmeNumber, parser.StatusNotFound)
		r.awaitAlarms("")
		r.api(token, "GET /pbxs/acme", "").is(t, 401)
		r.asAdmin(404, "DELETE /pbxs/acme", "")
	}
	equal(t, "audited deletions", strings.Count(r.dataFile("audit.log"), `"action":"delete"`), 2)
}

func TestHSSAPushThatCannotBeRead(t *testing.T) {
	r := startBareHSSRig(t, simhss.Config{}, "")
	must(t, r.apply(r.acmeDoc(), r.globexDoc()))
	r.reaches(r.pbx, acmeNumber)
	r.pushed(r.sim, r.sim.Put(acmeMain, serviceData, []byte("<one/><two/>")))
	equal(t, "refused notifications", r.sim.Counts().NotifyFailed, 1)
	r.reaches(r.pbx, acmeNumber)
	r.awaitAlarms("hss_document_invalid") // which only reading it again raises
	contains(t, r.asAdmin(200, "GET /pbxs", "").body, `{"pbxs":[{"id":"globex"`)

	r.put(r.sim, staticDoc("acme", r.spare, "+4687190000", "+468719!.*!"))
	r.reaches(r.spare, acmeNumber)
	r.awaitAlarms("")
}

func TestHSSApplyingAgainRestoresTheDirectoryAndReferrals(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	var files string
	for i := range 50 { // more than are read at a time
		doc := staticDoc(fmt.Sprint("p", i), r.pbx, fmt.Sprint("+46999", 100+i))
		r.seed(r.sim, doc)
		files += "---\n" + string(yamlfile.EncodeYAML(doc))
	}
	must(t, r.sim.Delete("tel:+46999100", referralData))
	var out strings.Builder
	tool := r.serve("").client().PBXTool(PBXToolOptions{In: strings.NewReader(files), Out: &out, Log: &out})
	must(t, tool.Apply(t.Context(), []string{"-"}))
	equal(t, "unchanged PBXs", strings.Count(out.String(), "unchanged"), 50)
	equal(t, "the referral", r.referralOf("tel:+46999100"), "sip:p0@ims.example")
}
