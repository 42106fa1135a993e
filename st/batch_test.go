package st

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/pbxtool"
)

func TestConditionsOfABatch(t *testing.T) {
	r := startRig(t, embedded...)
	b := pbxJSON("b", 2, "+4620")
	stale := r.asAdmin(201, "PUT /pbxs/b", b).header.Get("ETag")
	page := r.asAdmin(200, "GET /pbxs?etags=true", "").body
	contains(t, page, `"etags":[{"id":"b","etag":`+stale)
	fresh := r.asAdmin(200, "PUT /pbxs/b/blocked", `{"blocked":true}`).header.Get("ETag")
	r.asAdmin(412, "POST /pbxs:apply", page)
	for tags, status := range map[string]int{
		`{"id":"b","etag":` + stale + `}`:            412,
		`{"id":"b"}`:                                 412,
		`{"id":"c","etag":` + fresh + `}`:            404,
		`{"id":"d"}`:                                 400,
		`{"id":"c"},{"id":"c"}`:                      400,
		`{"id":"b","tag":"x"}`:                       400,
		`{"id":"b","etag":` + fresh + `},{"id":"c"}`: 200,
		fmt.Sprintf(`{"id":"b","etag":%q}`, fresh):   200,
	} {
		body := `{"etags":[` + tags + `],"pbxs":[` + b + "," + pbxJSON("c", 3, "+4630") + "]}"
		for _, mediaType := range []string{"application/json", "application/yaml"} {
			r.asAdmin(status, "POST /pbxs:apply?dry_run=true", body, "Content-Type", mediaType)
		}
	}
	r.asAdmin(412, "POST /pbxs:apply", `{"delete":["b"],"etags":[{"id":"b","etag":`+stale+`}]}`)
	contains(t, r.asAdmin(200, "GET /pbxs/b", "").body, `"blocked":true`)
}

func TestAnImportKeepsAChangeThatCameMeanwhile(t *testing.T) {
	r := startRig(t, embedded...)
	r.asAdmin(201, "PUT /pbxs/acme", r.acme())
	node, other := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: r.admin.Addr().String()}), r.client().api
	block := sync.OnceFunc(func() {
		if _, err := other.BlockPBX(t.Context(), "acme", true, false); err != nil {
			t.Error(err)
		}
	})
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if req.Method == http.MethodPost {
			block()
		}
		node.ServeHTTP(w, req)
	}))
	defer proxy.Close()
	client, err := admin.NewClient(proxy.URL, testToken, r.dataDir)
	must(t, err)
	tool := pbxtool.New(client, pbxtool.Options{In: strings.NewReader("id,admission.total\nacme,7\n"), Out: io.Discard, Log: io.Discard})
	must(t, tool.Import(t.Context(), []string{"-"}))
	contains(t, r.asAdmin(200, "GET /pbxs/acme", "").body, `"blocked":true`, `"total":7`)
}

func TestCountsAndTruthsComeBackAsTheyWereSent(t *testing.T) {
	r := startRig(t, embedded...)
	parts := []string{
		`"admission":{"total":2,"originating":0,"enterprise":{"terminating":1}}`,
		`"barring":{"incoming":[{"id":"a","when":{"anonymous":true,"diverted":false},"action":"bar"}]}`,
		`"diversion":{"rules":[{"id":"d","target":"+4670","reveal_identity_to_target":false}]}`,
	}
	r.asAdmin(201, "PUT /pbxs/b", "{"+strings.Join(parts, ",")+","+pbxJSON("b", 2, "+4620")[1:])
	contains(t, r.asAdmin(200, "GET /pbxs/b", "").body, parts...)
	contains(t, r.asAdmin(200, "GET /pbxs/b", "", "Accept", "application/yaml").body, "total: 2\n", "anonymous: true\n")
	contains(t, r.asAdmin(200, "GET /openapi.json", "").body, `"anonymous":{"type":"boolean"}`, `"total":{"type":"integer"}`)
}

func TestAnUnknownKeyIsTheFieldOfItsFault(t *testing.T) {
	r := startRig(t, embedded...)
	got := r.asAdmin(422, "PUT /pbxs/b", `{"colour":1,"admission":{"totl":1},`+pbxJSON("b", 2, "+4620")[1:])
	contains(t, got.body, `"field":"colour"`, `"field":"admission.totl"`)
}
