package st

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

const readToken = "a-token-for-reading"

var embedded = []string{"profiles: {source: files, dir: pbx}\n", ""}

// api sends "METHOD path", below /api/v1, with pairs of header names and values.
func (r *rig) api(token, line, body string, header ...string) reply {
	r.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	req, err := http.NewRequest(method, "http://"+r.admin.Addr().String()+"/api/v1"+path, strings.NewReader(body))
	must(r.t, err)
	req.Header.Set("Authorization", "Bearer "+token)
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := httpClient.Do(req)
	must(r.t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	must(r.t, err)
	return reply{resp.StatusCode, resp.Header, string(text)}
}

func (r *rig) asAdmin(status int, line, body string, header ...string) reply {
	r.t.Helper()
	return r.api(testToken, line, body, header...).is(r.t, status)
}

func (r reply) is(t *testing.T, status int) reply {
	t.Helper()
	if r.status != status {
		t.Fatalf("got %d %s, want %d", r.status, r.body, status)
	}
	return r
}

func (r *rig) acme() string { return strings.Replace(pbxFile, "$PBX", r.pbx.Addr.String(), 1) }

func (r *rig) restart(edits ...string) {
	must(r.t, r.Close())
	r.start(edits...)
}

func (r *rig) tokenOfAcme() string {
	token, err := r.client().api.IssueToken(r.t.Context(), "acme")
	must(r.t, err)
	return token
}

func (r *rig) dataFile(name string) string {
	text, err := os.ReadFile(filepath.Join(string(r.dataDir), name))
	must(r.t, err)
	return string(text)
}

func pbxJSON(id string, n int, series string) string {
	return fmt.Sprintf(`{"id":%q,"identity":"sip:%[1]s@ims.example","main_number":"+1555%d","numbers":[%q],"routes":[{"id":"r","via":["sip:127.0.0.1:9;lr"]}]}`, id, n, series)
}

func TestAChangeAppliesToTheNextCall(t *testing.T) {
	r := startRig(t, embedded...)
	refused := func(status parser.Status) { t.Helper(); r.core.Refused(r.core.Request("INVITE", acmeNumber), status) }
	r.asAdmin(201, "PUT /pbxs/acme?dry_run=true", r.acme())
	refused(parser.StatusNotFound)
	r.asAdmin(201, "PUT /pbxs/acme", r.acme())
	held := r.call(r.pbx)
	r.asAdmin(200, "PUT /pbxs/acme/limits", `{"total": 1}`)
	refused(parser.StatusBusyHere) // the call of the earlier version still counts
	r.asAdmin(200, "PUT /pbxs/acme/limits", `{}`)
	r.asAdmin(200, "PUT /pbxs/acme/blocked", `{"blocked": true}`)
	refused(parser.StatusForbidden)
	r.asAdmin(200, "PUT /pbxs/acme/blocked", `blocked: no`)
	r.asAdmin(200, "PUT /pbxs/acme/routes/main/blocked", `{"blocked": true}`)
	refused(parser.StatusTemporarilyUnavailable)
	r.asAdmin(200, "PUT /pbxs/acme/rerouting", `{"active": true, "target": "tel:+46701234567"}`)
	r.spare.Request("INVITE", acmeNumber)
	r.core.Answer(r.core.Expect("INVITE"), r.spare).HangUp()
	r.asAdmin(204, "DELETE /pbxs/acme", "")
	refused(parser.StatusNotFound)
	held.HangUp()
	for action, want := range map[string]int{"create": 1, "update": 6, "delete": 1} {
		equal(t, action, r.metric(`trunkline_pbx_changes_total{action="`+action+`"}`), want)
	}
}

func TestFormatsAndConditions(t *testing.T) {
	r := startRig(t, embedded...)
	equal(t, "no PBXs", r.asAdmin(200, "GET /pbxs", "").body, `{"pbxs":[]}`+"\n")
	typed := "\ufeff" + strings.NewReplacer(`"id":"a",`, "", "+15551", "+1 555-1", ",", ",\r\n").Replace(pbxJSON("a", 1, "+4610"))
	r.asAdmin(412, "PUT /pbxs/a", typed, "If-Match", "*")
	created := r.asAdmin(201, "PUT /pbxs/a", typed, "If-None-Match", "*")
	equal(t, "the PBX", created.body, pbxJSON("a", 1, "+4610")+"\n")
	tag := created.header.Get("ETag")
	r.asAdmin(412, "PUT /pbxs/a", typed, "If-None-Match", "*")
	r.asAdmin(304, "GET /pbxs/a", "", "If-None-Match", "W/"+tag)
	yaml := r.asAdmin(200, "GET /pbxs/a", "", "Accept", "application/json;q=0.5, application/yaml")
	contains(t, yaml.header.Get("Content-Type")+yaml.body, "application/yaml", "id: a\n")
	equal(t, "the tag", r.asAdmin(200, "PUT /pbxs/a", yaml.body, "If-Match", `"other", `+tag).header.Get("ETag"), tag)
	r.asAdmin(200, "PUT /pbxs/a/blocked", `{"blocked":true}`, "If-Match", tag)
	for _, line := range []string{"DELETE /pbxs/a", "PUT /pbxs/a"} {
		r.asAdmin(412, line, typed, "If-Match", tag)
	}
	r.asAdmin(412, "PUT /pbxs/a/blocked", `{"blocked":false}`, "If-Match", tag)
	contains(t, r.asAdmin(200, "GET /openapi.json", "").body, `"openapi":"3.0.3"`, `"main_number"`)
}

func TestProvisioningNamesWhatIsWrong(t *testing.T) {
	r := startRig(t, embedded...)
	good := pbxJSON("a", 1, "+4610")
	r.asAdmin(201, "PUT /pbxs/a", good)
	for _, c := range []struct {
		status           int
		line, body, want string
	}{
		{409, "PUT /pbxs/b", pbxJSON("b", 2, "+4610"), `"pbx":"b","field":"numbers[0]","cause":"PBX \"a\" has the same number"`},
		{422, "PUT /pbxs/b", good, `"field":"id"`},
		{422, "PUT /pbxs/a", pbxJSON("a", 1, "4.68E+9"), "scientific"},
		{422, "PUT /pbxs/a", strings.Replace(good, "via", "vai", 1), `"field":"routes[0].vai"`},
		{422, "PUT /pbxs/a", `{"headers":{"to_pbx":{"add":"X: a\r\nVia: b"}}}`, "line break"},
		{400, "PUT /pbxs/a", good[:20], "not JSON"},
		{400, "PUT /pbxs/a", "", "one JSON or YAML document"},
		{400, "DELETE /pbxs/a?dryrun=true", "", "takes dry_run"},
		{400, "DELETE /pbxs/a?dry_run=perhaps", "", "true or false"},
		{404, "DELETE /pbxs/b", "", "no such PBX"},
		{404, "POST /pbxs/b/token", "", "no such PBX"},
		{404, "PUT /pbxs/a/routes/x/blocked", `{"blocked":true}`, "has no route"},
		{422, "PUT /pbxs/a/blocked", `{}`, "blocked: is required"},
		{422, "PUT /pbxs/a/rerouting", `{"active":true}`, "diversion.bulk_rerouting.target"},
		{413, "PUT /pbxs/a/blocked", strings.Repeat(" ", 65<<10), "64 KiB"},
		{400, "GET /pbxs?limit=1001", "", "from 1 to 1000"},
		{422, "GET /pbxs?number=abc", "", "not a telephone number"},
		{400, "POST /pbxs:apply", `{"pbx":[]}`, "unknown key"},
		{400, "POST /pbxs:apply", `{"delete":["a"]`, "ends too soon"},
		{400, "POST /pbxs:apply", `{"delete":["a"]} {}`, "something follows"},
		{400, "POST /pbxs:apply", "delete: [a]\npbx: []", `nearest valid key is \"pbxs\"`},
		{404, "POST /pbxs:apply", `{"delete":["a","b"]}`, `PBX \"b\"`},
		{422, "POST /pbxs:apply", `{"delete":["a"],"pbxs":[` + pbxJSON("b", 2, "+4620") + `,{"id":"c"}]}`, `"index":1,"pbx":"c","field":"main_number"`},
	} {
		got := r.api(testToken, c.line, c.body)
		got.isProblem(t, c.status, "")
		contains(t, got.body, c.want)
	}
	equal(t, "the PBXs", r.asAdmin(200, "GET /pbxs", "").body, `{"pbxs":[`+good+"]}\n")
}

func TestBatchesAndPages(t *testing.T) {
	r := startRig(t, embedded...)
	r.asAdmin(200, "POST /pbxs:apply", r.acme()+"---\n"+pbxJSON("b", 2, "+4620")+"\n---\npbxs:\n- "+pbxJSON("c", 3, "+4630"))
	client, ctx := r.client().api, t.Context()
	docs, next, err := client.ListPBXs(ctx, store.Query{Limit: 2})
	must(t, err)
	last, end, err := client.ListPBXs(ctx, store.Query{Limit: 1, After: next})
	must(t, err)
	equal(t, "the pages", fmt.Sprint(len(docs), next, last[0].Document.ID, end), "2bc")

	b, c := docs[1].Document, last[0].Document
	b.Numbers, c.Numbers = c.Numbers, b.Numbers
	invalid, _ := errors.AsType[*store.Invalid](client.ApplyPBXs(ctx, admin.Batch{PBXs: []pbx.Document{docs[0].Document, b}}, false))
	if invalid == nil || invalid.Faults[0].Change != 1 || !invalid.Faults[0].Conflict {
		t.Errorf("half a swap gave %v", invalid)
	}
	must(t, client.ApplyPBXs(ctx, admin.Batch{PBXs: []pbx.Document{c, b}, Delete: []string{"acme"}}, false))
	for _, number := range []string{"+4630", "tel:+4630", "tel:%2B4630"} {
		contains(t, r.asAdmin(200, "GET /pbxs?number="+number, "").body, `{"pbxs":[{"id":"b"`)
	}
	for _, id := range []string{"acme", "", "..", "b/blocked"} {
		if _, err := client.GetPBX(ctx, id); !errors.Is(err, store.ErrNotFound) {
			t.Errorf("%q gave %v", id, err)
		}
	}
}

func TestWhatEachTokenAllows(t *testing.T) {
	r := startRig(t, embedded...)
	r.asAdmin(201, "PUT /pbxs/acme", r.acme()+"admission: {total: 30}\ndiversion: {bulk_rerouting: {target: 'tel:+46701234567'}}")
	r.asAdmin(201, "PUT /pbxs/b", pbxJSON("b", 2, "+4620"))
	own := r.tokenOfAcme()
	for line, want := range map[string][2]int{
		"GET /state": {200, 403}, "GET /alarms": {200, 403}, "GET /pbxs": {200, 403}, "GET /pbxs/b": {200, 403}, "GET /pbxs/acme": {200, 200},
		"PUT /state": {403, 403}, "POST /pbxs:apply": {403, 403}, "PUT /pbxs/acme": {403, 403}, "DELETE /pbxs/acme": {403, 403},
		"PUT /pbxs/acme/blocked": {403, 403}, "PUT /pbxs/acme/routes/main/blocked": {403, 403},
		"POST /pbxs/acme/token": {403, 403}, "DELETE /pbxs/acme/token": {403, 403},
		"PUT /pbxs/acme/limits": {403, 200}, "PUT /pbxs/b/limits": {403, 403}, "PUT /pbxs/b/rerouting": {403, 403},
	} {
		equal(t, line, [2]int{r.api(readToken, line, "{}").status, r.api(own, line, "{}").status}, want)
		r.api("acme.wrong", line, "{}").is(t, 401)
	}
	equal(t, "an id that exists", r.api(own, "GET /pbxs/b", "").body, r.api(own, "GET /pbxs/absent", "").body)
	contains(t, r.api(own, "PUT /pbxs/acme/rerouting", `{"active":true}`).is(t, 200).body, `"active":true,"target":"tel:+46701234567"`)
	r.api(own, "PUT /pbxs/acme/rerouting", `{"active":true,"target":"tel:+19005550100"}`).isProblem(t, 403, "only the operator")
	r.api(own, "PUT /pbxs/acme/limits", `{"total":5}`).is(t, 200)
	contains(t, r.api(own, "PUT /pbxs/acme/limits", `{"total":30}`).is(t, 200).body, `{"total":30,"enterprise":{"total":30}}`)
	r.api(own, "PUT /pbxs/acme/limits", `{"total":31}`).isProblem(t, 422, "above the operator's limit of 30")
	r.api(own, "PUT /pbxs/acme/limits", `{"total":-1}`).isProblem(t, 422, "admission.enterprise.total")

	r.asAdmin(200, "PUT /pbxs/acme", r.acme()+"admission: {total: 0, enterprise: {total: 30}}")
	r.core.Refused(r.core.Request("INVITE", acmeNumber), parser.StatusBusyHere)
}

func TestTheLifeOfAToken(t *testing.T) {
	r := startRig(t, embedded...)
	r.asAdmin(201, "PUT /pbxs/acme", r.acme())
	first, second := r.tokenOfAcme(), r.tokenOfAcme()
	r.restart(embedded...)
	r.api(first, "GET /pbxs/acme", "").is(t, 401)
	r.api(second, "GET /pbxs/acme", "").is(t, 200)
	if strings.Contains(r.dataFile("store.db")+r.dataFile("audit.log")+r.logs.String(), strings.TrimPrefix(second, "acme.")) {
		t.Error("the token was written down")
	}
	must(t, r.client().api.RevokeToken(t.Context(), "acme"))
	r.api(second, "GET /pbxs/acme", "").is(t, 401)
	third := r.tokenOfAcme()
	r.asAdmin(204, "DELETE /pbxs/acme", "")
	r.asAdmin(201, "PUT /pbxs/acme", r.acme())
	r.api(third, "GET /pbxs/acme", "").is(t, 401)
}

func TestFilesAreReadOnly(t *testing.T) {
	r := startRig(t)
	token := r.tokenOfAcme()
	r.restart()
	r.api(token, "PUT /pbxs/acme/limits", `{"total":1}`).isProblem(t, 409, "profiles.source is files")
	r.reload("id: main", "id: other")
	contains(t, r.api(token, "GET /pbxs/acme", "").body, `"id":"other"`)
	contains(t, r.asAdmin(200, "GET /pbxs?number=%2B46871955", "").body, `"id":"acme"`)
	r.reload("id: acme", "id: renamed")
	r.reload()
	r.api(token, "GET /pbxs/acme", "").is(t, 401)
	contains(t, fmt.Sprint(r.Reload(r.configure(embedded...))), "until a restart")
}

func TestTheAuditLog(t *testing.T) {
	r := startRig(t, embedded...)
	r.asAdmin(201, "PUT /pbxs/acme", r.acme())
	r.asAdmin(200, "PUT /pbxs/acme", r.acme())
	r.asAdmin(204, "DELETE /pbxs/acme?dry_run", "")
	r.api(r.tokenOfAcme(), "PUT /pbxs/acme/limits", `{"total":5}`).is(t, 200)
	r.askState("locked", "locked")
	r.reload(append(embedded, "calls: 100", "calls: 7")...)
	r.asAdmin(204, "DELETE /pbxs/acme", "")
	var got []string
	for text := range strings.Lines(r.dataFile("audit.log")) {
		var line struct{ Time, Actor, Source, Action, PBX string }
		must(t, json.Unmarshal([]byte(text), &line))
		got = append(got, fmt.Sprintf("%s %.9s %s %s", line.Actor, line.Source, line.Action, line.PBX))
	}
	equal(t, "the log", strings.Join(got, ","), "admin 127.0.0.1 create acme,admin 127.0.0.1 issue_token acme,pbx:acme 127.0.0.1 update acme,"+
		"admin 127.0.0.1 set_state ,node  reload ,admin 127.0.0.1 delete acme")
	contains(t, r.dataFile("audit.log"), `[{"field":"admission.enterprise.total","to":["5"]}]`, `"from":["unlocked"],"to":["locked"]`, `[{"field":"licence.calls"}]`)

	path := filepath.Join(string(r.dataDir), "audit.log")
	must(t, errors.Join(os.Remove(path), os.Mkdir(path, 0o700)))
	r.api(testToken, "PUT /pbxs/acme", r.acme()).isProblem(t, 500, "missing from the audit log")
	equal(t, "the alarms", r.alarmIDs(), "audit_failed")
	must(t, os.Remove(path))
	r.asAdmin(204, "DELETE /pbxs/acme", "")
	equal(t, "the alarms", r.alarmIDs(), "")
}

func TestAStoredPBXThatTheSettingsDoNotAllow(t *testing.T) {
	r := startRig(t, embedded[0], "barring: {categories: {premium: {numbers: '+46939'}}}\n")
	r.asAdmin(201, "PUT /pbxs/acme", r.acme()+"barring: {barred_categories: [premium]}")
	contains(t, fmt.Sprint(r.Reload(r.configure(embedded...))), `PBX "acme": barring.barred_categories[0]`)
	r.call(r.pbx).HangUp()
	r.restart(embedded...)
	r.awaitLog("a stored PBX gets no calls")
	equal(t, "the alarms", r.alarmIDs(), "pbx_invalid")
	contains(t, r.asAdmin(200, "GET /pbxs/acme", "").body, "premium")
	r.asAdmin(200, "PUT /pbxs/acme", r.acme())
	equal(t, "the alarms", r.alarmIDs(), "")
	r.call(r.pbx).HangUp()
}

func TestAnotherSourceWaitsForARestart(t *testing.T) {
	r := startRig(t, embedded...)
	r.reload()
	r.awaitLog("keys=[profiles.source]")
	equal(t, "the PBXs", r.metric("trunkline_pbxs"), 0)
}

func TestAProvisionedRouteIsProbed(t *testing.T) {
	r := startRig(t, append(embedded, "access_timeout: 1m", "access_timeout: 1m\n  probe_interval: 1h")...)
	r.asAdmin(201, "PUT /pbxs/acme", r.acme())
	r.pbx.Expect("OPTIONS")
}
