package cai3g_test

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st"
	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	adminToken = "the-token-of-the-administrator"
	readToken  = "the-token-that-only-reads"

	services = "/CAI3G1.2/services/"
	objects  = "https://github.com/trunkline-sip/trunkline/ns/cai3g"
)

const nodeFile = `domain: ims.example
sip: {listen: ["udp://127.0.0.1:0"], shards: 1}
admin: {listen: "127.0.0.1:0"}
routing: {transit: ["sip:127.0.0.1:9;lr"]}
numbering:
  profiles:
    - {name: sweden, contexts: ["+46", ims.example], country_code: "46", national_prefix: "0", international_prefix: "00"}
`

// envelopeSchema is as much of SOAP 1.1 as it takes to hold all content to the node's schemas.
const envelopeSchema = `<schema xmlns="http://www.w3.org/2001/XMLSchema" xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"
  targetNamespace="http://schemas.xmlsoap.org/soap/envelope/">
<import namespace="http://schemas.ericsson.com/cai3g1.2/" schemaLocation="cai3g.xsd"/>
<complexType name="strict"><sequence><any minOccurs="0" maxOccurs="unbounded"/></sequence></complexType>
<element name="Envelope"><complexType><sequence>
  <element name="Header" form="qualified" type="s:strict"/><element name="Body" form="qualified" type="s:strict"/>
</sequence></complexType></element>
<element name="Fault"><complexType><sequence>
  <element name="faultcode" type="QName"/><element name="faultstring" type="string"/><element name="detail" type="s:strict"/>
</sequence></complexType></element>
</schema>`

// rig is a node, and a client that keeps its messages for xmllint.
type rig struct {
	*testing.T
	dir, url, session string
	api               *admin.Client
	messages          []string
}

func start(t *testing.T) *rig {
	t.Parallel()
	r := &rig{T: t, dir: t.TempDir()}
	cfg, err := st.LoadConfig(r.write("node.yaml", nodeFile))
	r.must(err)
	node, err := st.Start(cfg, st.Options{DataDir: r.dir, AdminToken: adminToken, ReadToken: readToken, Logger: slog.New(slog.DiscardHandler)})
	r.must(err)
	t.Cleanup(func() { r.must(node.Close()) })
	r.url = "http://" + strings.TrimPrefix(admin.DataDir(r.dir).Address(), "http://")
	r.api, err = admin.NewClient(r.url, adminToken, admin.DataDir(r.dir))
	r.must(err)
	t.Cleanup(r.validate)
	r.login(adminToken)
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) write(name, text string) string {
	path := filepath.Join(r.dir, name)
	r.must(os.WriteFile(path, []byte(text), 0o600))
	return path
}

// http asserts the status, and that the response matches each pattern.
func (r *rig) http(method, name, token, body string, status int, patterns ...string) string {
	r.Helper()
	req, err := http.NewRequest(method, r.url+services+name, strings.NewReader(body))
	r.must(err)
	if req.Close = true; token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := http.DefaultClient.Do(req)
	r.must(err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	r.must(err)
	if resp.StatusCode != status {
		r.Fatalf("got %d, want %d:\n%s", resp.StatusCode, status, text)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?s)" + pattern).Match(text) {
			r.Errorf("nothing is like %s in:\n%s", pattern, text)
		}
	}
	if method == http.MethodPost {
		r.messages = append(r.messages, string(text))
	}
	return string(text)
}

func (r *rig) envelope(operation string) string {
	return `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" xmlns:c="http://schemas.ericsson.com/cai3g1.2/"
 xmlns:mo="` + objects + `" xmlns="https://github.com/trunkline-sip/trunkline/ns/pbx"
 xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:ss="http://uri.etsi.org/ngn/params/xml/simservs/xcap"
 xmlns:cp="urn:ietf:params:xml:ns:common-policy">
<s:Header><c:SessionId>` + r.session + `</c:SessionId><c:TransactionId>77</c:TransactionId></s:Header>
<s:Body>` + operation + `</s:Body></s:Envelope>`
}

func (r *rig) succeeds(operation string, patterns ...string) string {
	r.Helper()
	r.messages = append(r.messages, r.envelope(operation))
	return r.http(http.MethodPost, "CAI3G1.2", "", r.envelope(operation), http.StatusOK, patterns...)
}

func (r *rig) fails(operation string, status, code int, reason string) {
	r.Helper()
	r.http(http.MethodPost, "CAI3G1.2", "", r.envelope(operation), status, fmt.Sprintf("faultcode>%d<", code), reason)
}

func loginWith(token string) string {
	return "<c:Login><c:userId>bss</c:userId><c:pwd>" + token + "</c:pwd></c:Login>"
}

func (r *rig) login(token string) {
	r.Helper()
	r.session = ""
	r.session = regexp.MustCompile(`sessionId>(\w{26})<`).FindStringSubmatch(r.succeeds(loginWith(token)))[1]
}

func operation(verb, moType, key, attributes string) string {
	if wrapper, version := "mo:"+strings.ToLower(verb)+moType, ` version="1"`; attributes != "" {
		if wrapper == "mo:setSipTrunkingService" {
			version = ""
		}
		attributes = "<c:MOAttributes><" + wrapper + version + ">" + attributes + "</" + wrapper + "></c:MOAttributes>"
	}
	return fmt.Sprintf("<c:%s><c:MOType>%s@%s</c:MOType><c:MOId>%s</c:MOId>%s</c:%[1]s>", verb, moType, objects, key, attributes)
}

func service(verb, id, attributes string) string {
	return operation(verb, "SipTrunkingService", "<mo:id>"+id+"</mo:id>", attributes)
}

func referral(verb, series, identity string) string {
	if identity != "" {
		identity = "<main-identity>" + identity + "</main-identity>"
	}
	return operation(verb, "SipTrunkingReferralService", "<mo:series>"+series+"</mo:series>", identity)
}

// stored asserts what the REST API has of a PBX.
func (r *rig) stored(id, want string) {
	r.Helper()
	record, err := r.api.GetPBX(r.Context(), id)
	r.must(err)
	if got := string(yamlfile.EncodeJSON(&record.Document)); !strings.Contains(got, want) {
		r.Errorf("%s is\n%s\nwhich lacks\n%s", id, got, want)
	}
}

// validate holds every response, and each request that succeeded, to the schemas that the WSDL leads to.
func (r *rig) validate() {
	if _, err := exec.LookPath("xmllint"); err != nil {
		r.Log("xmllint is not installed, so the messages were not validated")
		return
	}
	location, fetched := regexp.MustCompile(`schemaLocation="([^"]+)"`), map[string]bool{}
	for names := []string{"CAI3G1.2"}; len(names) > 0; names = names[1:] {
		text := r.http(http.MethodGet, names[0], readToken, "", http.StatusOK)
		r.write(names[0], text)
		for _, match := range location.FindAllStringSubmatch(text, -1) {
			if !fetched[match[1]] {
				fetched[match[1]], names = true, append(names, match[1])
			}
		}
	}
	args := []string{"--noout", "--nonet", "--schema", r.write("envelope.xsd", envelopeSchema)}
	for i, message := range r.messages {
		args = append(args, r.write(fmt.Sprintf("%d.xml", i), message))
	}
	if output, err := exec.Command("xmllint", args...).CombinedOutput(); err != nil {
		r.Errorf("xmllint: %v\n%s", err, output)
	}
}
