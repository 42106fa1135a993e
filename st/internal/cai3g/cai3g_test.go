package cai3g_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const acme = `<id>acme</id><identity>sip:acme@ims.example</identity><main-number>08-719 00 00</main-number>
<number>08719!.*!</number><number>031-100..031-199</number>
<route><id>east</id><via>sip:127.0.0.1:9;lr</via></route>
<route><id>west</id><via>sip:127.0.0.1:10;lr</via><standby>true</standby></route>
<admission><total>10</total><originating>5</originating></admission>
<diversion><bulk-rerouting><target>070 555 00 00</target></bulk-rerouting></diversion>
<ss:simservs><ss:communication-diversion><cp:ruleset><cp:rule id="away"><cp:conditions><ss:busy/></cp:conditions>
<cp:actions><ss:forward-to><ss:target>tel:00442079460000</ss:target></ss:forward-to></cp:actions>
</cp:rule></cp:ruleset></ss:communication-diversion></ss:simservs>`

const shop = `<id>shop</id><identity>sip:shop@ims.example</identity><main-number>+4640100000</main-number>
<route><id>main</id><via>sip:127.0.0.1:9;lr</via></route>`

func provisioned(t *testing.T) *rig {
	r := start(t)
	r.succeeds(service("Create", "acme", acme), "CreateResponse.*id>acme<", "TransactionId>77<")
	r.succeeds(service("Create", "shop", shop))
	return r
}

func TestService(t *testing.T) {
	r := provisioned(t)
	r.stored("acme", `"main_number":"+4687190000","numbers":["+468719!.*!","+4631100..+4631199"]`)
	r.stored("acme", `{"target":"+46705550000"},"rules":[{"id":"away","when":["busy"],"target":"tel:+442079460000"`)
	r.succeeds(service("Get", "acme", ""), `getResponseSipTrunkingService.*<main-number>\+4687190000<.*ss:busy`)
	r.fails(service("Create", "acme", acme), 500, 3003, "exists")

	r.succeeds(service("Set", "acme", `<blocked>true</blocked><route><id>west</id><blocked>true</blocked></route>
		<admission><total xsi:nil="true"/><terminating>3</terminating></admission>
		<ss:simservs><ss:originating-identity-presentation active="false"/></ss:simservs>`))
	r.stored("acme", `"+4631100..+4631199"],"blocked":true,"routes":[{"id":"east","via":["sip:127.0.0.1:9;lr"]},`+
		`{"id":"west","via":["sip:127.0.0.1:10;lr"],"standby":true,"blocked":true}],"admission":{"originating":5,"terminating":3}`)
	r.stored("acme", `"notify_caller":true}]},"presentation":{"oip":"none"}`)

	r.succeeds(service("Set", "acme", `<number>011-1</number><number>+46112</number><blocked>false</blocked>
		<route remove="true"><id>east</id></route><route remove="true"><id>west</id></route><route><id>new</id><via>sip:h;lr</via></route>
		<admission xsi:nil="true"/><diversion xsi:nil="true"/>
		<ss:simservs><ss:communication-diversion><cp:ruleset/></ss:communication-diversion></ss:simservs>`))
	r.stored("acme", `"numbers":["+46111","+46112"],"routes":[{"id":"new","via":["sip:h;lr"]}],"presentation":{"oip":"none"}}`)

	r.succeeds(service("Delete", "acme", ""))
	r.fails(service("Get", "acme", ""), 500, 3002, "no such PBX")
	r.fails(service("Set", "acme", "<blocked>1</blocked>"), 500, 3002, "no such PBX")
	r.fails(service("Delete", "acme", ""), 500, 3002, "no such PBX")

	log, err := os.ReadFile(filepath.Join(r.dir, "audit.log"))
	r.must(err)
	if n := strings.Count(string(log), `admin over CAI3G as \"bss\"`); n != 5 {
		t.Errorf("the audit log has %d of the changes:\n%s", n, log)
	}
}

func TestReferral(t *testing.T) {
	r := provisioned(t)
	r.succeeds(referral("Create", "sip:040200!%5B0-9%5D%7B2%7D!@ims.example", "sip:shop@IMS.example"), `series>\+4640200!\[0-9\]\{2\}!<`)
	r.stored("shop", `"numbers":["+4640200![0-9]{2}!"]`)
	const respelt = "040-20000..040-20099"
	r.succeeds(referral("Get", respelt, ""), "main-identity>sip:shop@ims.example<")
	r.fails(referral("Create", respelt, "sip:shop@ims.example"), 500, 3003, "exists")
	r.fails(referral("Create", respelt, "sip:acme@ims.example"), 500, 3003, "exists")
	r.fails(referral("Get", "+464020001", ""), 500, 3002, "no referral")
	r.fails(referral("Create", "+4611", "sip:+4687190000@ims.example"), 500, 3002, "main identity")
	r.fails(referral("Create", "+4687190000", "sip:shop@ims.example"), 500, 3013, "acme.* has the same number")
	r.fails(referral("Get", "+46!(!", ""), 500, 2002, "series")

	r.succeeds(referral("Set", respelt, "sip:acme@ims.example"))
	r.stored("shop", `"main_number":"+4640100000","routes"`)
	r.stored("acme", `"+4631100..+4631199","+464020000..+464020099"]`)
	r.succeeds(referral("Delete", "+468719!.*!", ""))
	r.stored("acme", `"numbers":["+4631100..`)
	r.fails(referral("Delete", "+468719!.*!", ""), 500, 3002, "no referral")
}

func TestFaults(t *testing.T) {
	r := provisioned(t)
	set := func(attributes string) string { return service("Set", "shop", attributes) }
	r.fails(set("<mode>x</mode><number>+468719!.*!</number>"), 500, 3013, `field>mode<.*field>numbers\[0\]<.*has the same series`)
	r.fails(set("<number>4.68E+9</number>"), 500, 3013, "scientific")
	r.fails(set("<blokced>true</blokced>"), 500, 3013, "blokced")
	r.fails(set(`<blokced xsi:nil="true"/>`), 500, 3013, "blokced")
	r.fails(set("<blocked>1</blocked><blocked>0</blocked>"), 500, 3013, "repeated")
	r.fails(set("<headers><to-pbx><add>A: b&#13;&#10;Via: c</add></to-pbx></headers>"), 500, 3013, "line break")
	r.fails(set("<id>other</id>"), 500, 2002, "differs")
	r.fails(set(`<route remove="true"><id>x</id></route>`), 500, 3002, "no route")
	r.fails(set(""), 500, 3013, "MOAttributes")
	r.fails(service("Get", "", ""), 500, 2002, "MOId")
	r.fails(operation("Get", "Subscription", "", ""), 500, 2001, "MOType")
	r.fails("<c:Search/>", 500, 4001, "Search")
	r.fails(strings.Repeat("<a>", 40), 500, 3013, "deeper")
	r.fails(strings.Repeat(" ", 8<<20), 413, 3013, "8 MiB")
	r.stored("shop", `"main_number":"+4640100000","routes":[{"id":"main","via":["sip:127.0.0.1:9;lr"]}]}`)

	get := r.envelope(service("Get", "shop", ""))
	for body, want := range map[string]string{
		`<!DOCTYPE a [<!ENTITY e "x">]>` + get: "DOCTYPE",
		strings.Replace(get, "http://schemas.xmlsoap.org/soap/envelope/", "http://www.w3.org/2003/05/soap-envelope", 1): "soap:VersionMismatch",
		strings.Replace(get, "</s:Header>", `<Security s:mustUnderstand="1"/></s:Header>`, 1):                           "soap:MustUnderstand",
	} {
		r.http(http.MethodPost, "CAI3G1.2", "", body, 500, want)
	}
}

func TestLargePBX(t *testing.T) {
	r := provisioned(t)
	var numbers strings.Builder
	for i := range 5000 {
		fmt.Fprintf(&numbers, "<number>+4690%06d</number>", i)
	}
	r.succeeds(service("Set", "shop", numbers.String()))
	r.stored("shop", `"+4690004999"]`)
	r.session = "unknown"
	r.fails(service("Set", "shop", numbers.String()), 401, 1001, "log in")
}

func TestCredentials(t *testing.T) {
	r := provisioned(t)
	get := service("Get", "acme", "")
	logout := "<c:Logout><c:sessionId>" + r.session + "</c:sessionId></c:Logout>"
	r.succeeds(logout, "LogoutResponse")
	r.fails(get, 401, 1001, "log in again")
	r.fails(logout, 401, 1001, "ended")
	r.session = ""
	r.fails(get, 401, 1001, "SessionId")
	r.fails("<", 401, 1001, "no credentials")
	r.fails(loginWith("wrong"), 401, 3014, "password")
	r.fails(loginWith(""), 401, 3014, "password")
	r.http(http.MethodPost, "CAI3G1.2", adminToken, r.envelope(get), 200)
	r.http(http.MethodGet, "CAI3G1.2?wsdl", "", "", 401, "Cai3gFault")
	r.http(http.MethodGet, "pbx.xsd", "wrong", "", 401)
	r.http(http.MethodGet, "CAI3G1.2?wsdl", readToken, "", 200, `location="`+r.url+services)
	r.http(http.MethodGet, "other", readToken, "", 404)
}

func TestRights(t *testing.T) {
	r := provisioned(t)
	r.succeeds(referral("Create", "+4611", "sip:shop@ims.example"))
	const reroute = "<diversion><bulk-rerouting><active>true</active></bulk-rerouting></diversion>"
	forbidden := []string{
		service("Create", "new", shop), service("Delete", "acme", ""), service("Set", "shop", reroute),
		service("Set", "acme", "<blocked>true</blocked>"), service("Set", "acme", "<admission><total>99</total></admission>"),
		service("Set", "acme", "<diversion><bulk-rerouting><target>+4699</target></bulk-rerouting></diversion>"),
		referral("Create", "+4612", "sip:acme@ims.example"), referral("Set", "+4611", "sip:acme@ims.example"), referral("Delete", "+468719!.*!", ""),
	}
	r.login(readToken)
	r.succeeds(service("Get", "shop", ""))
	for _, op := range append(forbidden, service("Set", "acme", reroute)) {
		r.fails(op, 403, 4001, "read-only")
	}

	token, err := r.api.IssueToken(t.Context(), "acme")
	r.must(err)
	r.login(token)
	for _, op := range append(forbidden, service("Get", "shop", ""), service("Get", "absent", ""), referral("Get", "+4611", ""), referral("Get", "+4612", "")) {
		r.fails(op, 403, 4001, "only see its own")
	}
	r.succeeds(service("Get", "acme", ""))
	r.succeeds(referral("Get", "+468719!.*!", ""))
	r.succeeds(service("Set", "acme", "<admission><enterprise><total>4</total></enterprise></admission>"+reroute))
	r.stored("acme", `"enterprise":{"total":4}},"diversion":{"bulk_rerouting":{"active":true,`)
	r.fails(service("Set", "acme", "<admission><enterprise><total>11</total></enterprise></admission>"), 500, 3013, "above the operator")
	r.must(r.api.RevokeToken(t.Context(), "acme"))
	r.fails(service("Get", "acme", ""), 401, 1001, "ended")
}
