package st

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/hss"
	simhss "github.com/trunkline-sip/trunkline/st/internal/sim/hss"
)

// partner returns a rig for a second node among the same peers.
func (r *rig) partner() *rig {
	return &rig{t: r.t, dir: r.t.TempDir(), core: r.core, pbx: r.pbx, spare: r.spare}
}

// chosen has the peers send to this node, as SRV would.
func (r *rig) chosen() {
	r.core.Node = r.sip.Listeners()[0].Addr
	r.pbx.Node, r.spare.Node = r.core.Node, r.core.Node
}

// servePair starts the node and a partner on the same HSS, with settings for the partner.
func (r *hssRig) servePair(settings string) (primary, secondary *hssRig) {
	secondary = (&hssRig{rig: r.partner(), sim: r.sim}).serve(settings, "host: st.", "host: st2.")
	return r.serve(""), secondary
}

func (r *hssRig) via() *hssRig { r.chosen(); return r }

func TestPairFailsOverAndTheBorrowedCacheExpires(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	r.seed(r.sim, r.acmeDoc())
	primary, secondary := r.servePair("cache: {expiry: 1s}")
	primary.via().reaches(r.pbx, acmeNumber)
	equal(t, "the secondary's PBXs", secondary.metric("trunkline_pbxs"), 0)

	primary.askState("locked", "locked")
	primary.refuses(acmeNumber, parser.StatusServiceUnavailable)
	secondary.via().reaches(r.pbx, acmeNumber)
	r.put(r.sim, staticDoc("acme", r.spare, "+4687190000", "+468719!.*!"))
	primary.askState("unlocked", "unlocked")
	primary.via().reaches(r.spare, acmeNumber) // it followed the change while locked

	secondary.awaitMetric("trunkline_pbxs", 0)
	r.awaitSubscribers(acmeMain, serviceData, 1)
	r.awaitSubscribers(acmeSeries, referralData, 1)
	r.put(r.sim, r.acmeDoc())
	primary.reaches(r.pbx, acmeNumber) // its own subscription is the one that is left
	must(t, primary.Close())
	secondary.via().reaches(r.pbx, acmeNumber)
}

func TestPairSharesChanges(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	must(t, r.sim.AddPSI(hss.Identities(r.acmeDoc())...))
	one, other := r.servePair("")
	both := func(check func(*hssRig)) {
		r.pushed(r.sim, nil)
		check(one.via())
		check(other.via())
	}
	tag := one.provision(201, r.acmeDoc()).header.Get("ETag")
	other.asAdmin(404, "GET /pbxs/acme", "") // each has its own directory
	both(func(n *hssRig) { n.reaches(r.pbx, acmeNumber) })
	equal(t, "the other's tag", other.asAdmin(200, "GET /pbxs/acme", "").header.Get("ETag"), tag)

	r.put(r.sim, staticDoc("acme", r.spare, "+4687190000", "+468719!.*!"))
	both(func(n *hssRig) { n.reaches(r.spare, acmeNumber) })
	other.asAdmin(200, "PUT /pbxs/acme/blocked", `{"blocked":true}`)
	both(func(n *hssRig) { n.refuses(acmeNumber, parser.StatusForbidden) })
	one.provision(412, r.acmeDoc(), "If-Match", tag)
	one.provision(200, r.acmeDoc())
	both(func(n *hssRig) { n.reaches(r.pbx, acmeNumber) })

	one.asAdmin(204, "DELETE /pbxs/acme", "")
	both(func(n *hssRig) {
		n.refuses(acmeNumber, parser.StatusNotFound)
		n.asAdmin(404, "GET /pbxs/acme", "")
	})
	r.awaitSubscribers(acmeMain, serviceData, 0)
}

func TestPairAPBXWithSourcesIsAppliedThroughEachNode(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	doc := r.acmeDoc()
	doc.Sources = []string{r.pbx.Addr.String()}
	must(t, r.sim.AddPSI(hss.Identities(doc)...))
	primary, secondary := r.servePair("")
	primary.provision(201, doc)
	writes := r.sim.Counts().Updates
	secondary.provision(200, doc)
	equal(t, "writes", r.sim.Counts().Updates, writes)

	must(t, primary.Close())
	secondary.chosen()
	r.pbx.Request("INVITE", "tel:+442079460123")
	invite := r.core.Expect("INVITE")
	contains(t, invite.Header("P-Asserted-Identity"), "+4687190000")
	r.core.Answer(invite, r.pbx).HangUp()
}

// registerDevice sends the third-party REGISTER of a device of the route east, for a week.
func (r *rig) registerDevice(device int) {
	r.chosen()
	r.core.Request("REGISTER", "sip:ims.example", "To: <sip:east@ims.example>", "Expires: 600000", "Content-Type: message/sip",
		"REGISTER sip:ims.example SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <sip:east@ims.example>;tag=1\r\n"+
			"To: <sip:east@ims.example>\r\nCall-ID: 1\r\nCSeq: 1 REGISTER\r\nExpires: 600000\r\n"+
			fmt.Sprintf("Contact: <sip:192.0.2.%d>;+sip.instance=\"<urn:uuid:%[1]d>\"\r\n\r\n", device))
	r.core.Expect("200")
}

// callsDevice makes a call for which the node must ask the S-CSCF, which lists only the device.
func (r *rig) callsDevice(device int) {
	r.t.Helper()
	r.chosen()
	r.core.Request("INVITE", acmeNumber, "Route: <"+r.pbx.Route()+">", "P-Served-User: <"+acmeNumber+">;sescase=term;regstate=reg")
	subscribe := r.pbx.Expect("SUBSCRIBE")
	r.pbx.Reply(subscribe, parser.StatusOK)
	r.core.Request("NOTIFY", "sip:"+r.core.Node.String(), "To: "+subscribe.Header("From"), "Call-ID: "+subscribe.Header("Call-ID"),
		"Event: reg", "Subscription-State: terminated", "Content-Type: application/reginfo+xml",
		fmt.Sprintf(`<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" state="full"><registration aor="sip:east@ims.example" state="active">
		<contact state="active" event="registered" expires="600000"><uri>sip:192.0.2.%d</uri>
		<unknown-param name="+sip.instance">&lt;urn:uuid:%[1]d&gt;</unknown-param></contact></registration></reginfo>`, device))
	r.core.Expect("200")
	invite := r.pbx.Expect("INVITE")
	equal(r.t, "Accept-Contact", invite.Header("Accept-Contact"), fmt.Sprintf(`*;+sip.instance="<urn:uuid:%d>";require;explicit`, device))
	equal(r.t, "contacts", len(r.state.Config().PBXs.ByID("acme").Routes[0].State.Registration.Load().Bindings), 1)
	r.pbx.Answer(invite, r.core).HangUp()
}

// ageContacts stands for a minute in which the node heard nothing of the PBX.
func (r *rig) ageContacts() {
	state := r.state.Config().PBXs.ByID("acme").Routes[0].State
	aged := *state.Registration.Load()
	aged.Bindings = slices.Clone(aged.Bindings)
	for i := range aged.Bindings {
		aged.Bindings[i].Since = aged.Bindings[i].Since.Add(-time.Minute)
	}
	state.Registration.Store(&aged)
}

func TestPairFollowsRegistrationsThroughEitherNode(t *testing.T) {
	for name, start := range map[string]func(*testing.T) (primary, secondary *rig){
		"files": func(t *testing.T) (_, _ *rig) {
			r := startRig(t, dynamicEdits...)
			return r, r.partner().start("dir: pbx", fmt.Sprintf("dir: %q", filepath.Join(r.dir, "pbx")))
		},
		"HSS": func(t *testing.T) (_, _ *rig) {
			r := newHSSRig(t, simhss.Config{})
			r.seed(r.sim, r.dynamicDoc())
			primary, secondary := r.servePair("")
			return primary.rig, secondary.rig
		},
	} {
		t.Run(name, func(t *testing.T) {
			primary, secondary := start(t)
			primary.registerDevice(1)
			primary.askState("locked", "locked")
			secondary.callsDevice(1)
			secondary.registerDevice(2)

			primary.askState("unlocked", "unlocked")
			primary.callsDevice(2) // not the one that it knew before the lock
			primary.registerDevice(3)

			secondary.ageContacts()
			secondary.callsDevice(3) // a second failover, of which the primary knows nothing
			secondary.registerDevice(4)

			primary.ageContacts()
			primary.callsDevice(4)
		})
	}
}

func TestPairABorrowedRegistrationKeepsNoPBXCached(t *testing.T) {
	r := newHSSRig(t, simhss.Config{})
	r.seed(r.sim, r.dynamicDoc())
	primary, secondary := r.servePair("cache: {expiry: 1s}")
	secondary.registerDevice(1)
	primary.callsDevice(1)
	secondary.awaitMetric("trunkline_pbxs", 0)
	equal(t, "registered routes", secondary.metric("trunkline_routes_registered"), 0)
	r.awaitSubscribers(acmeMain, serviceData, 1)
	r.awaitSubscribers(acmeMain, "", 1) // to the implicit registration set
	secondary.callsDevice(1)
}
