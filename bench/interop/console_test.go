//go:build interop

package interop

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
	"github.com/trunkline-sip/trunkline/bench/internal/parties"
)

const (
	consoleAdminToken = "the-admin-token"
	consoleReadToken  = "the-read-token"
	markupName        = `<script>alert(1)</script><img src=x>`
)

func TestConsole(t *testing.T) {
	b := startBrowser(t)
	for _, part := range []struct {
		name string
		test func(*testing.T, *browser)
	}{{"operator", consoleOperator}, {"files", consoleFiles}, {"demo", consoleDemo}} {
		t.Run(part.name, func(t *testing.T) { part.test(t, &browser{t, b.ctx}) })
	}
}

// consoleNode starts a node, and opens its console.
func consoleNode(t *testing.T, b *browser, config lab.NodeConfig) *lab.Node {
	t.Setenv("TRUNKLINE_ADMIN_TOKEN", consoleAdminToken)
	t.Setenv("TRUNKLINE_READ_TOKEN", consoleReadToken)
	node := startNode(t, config)
	b.open("http://" + node.Admin.String() + "/")
	return node
}

// open shows a page until the test ends. It leaves before the node does, so that no request fails.
func (b *browser) open(address string) {
	b.do(chromedp.Navigate(address))
	b.t.Cleanup(func() {
		b.run("addEventListener('beforeunload', (e) => e.stopImmediatePropagation(), true)")
		b.do(chromedp.Navigate("about:blank"))
	})
}

func putThroughAPI(t *testing.T, node *lab.Node, path, body string) {
	t.Helper()
	request, err := http.NewRequest(http.MethodPut, "http://"+node.Admin.String()+"/api/v1"+path, strings.NewReader(body))
	must(t, err)
	request.Header.Set("Authorization", "Bearer "+consoleAdminToken)
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	defer response.Body.Close()
	if response.StatusCode >= http.StatusMultipleChoices {
		t.Fatalf("PUT %s: %s", path, response.Status)
	}
}

// expectRefusal calls the PBX as a caller whose name is markup.
func expectRefusal(t *testing.T, node *lab.Node, status string) {
	t.Helper()
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(node.SIP))
	must(t, err)
	defer conn.Close()
	_, err = fmt.Fprintf(conn, "INVITE tel:+4687190123 SIP/2.0\r\nVia: SIP/2.0/UDP %v;branch=z9hG4bK%s\r\nMax-Forwards: 70\r\n"+
		"From: %q <tel:+441632960123>;tag=1\r\nTo: <tel:+4687190123>\r\nCall-ID: %[2]s\r\nCSeq: 1 INVITE\r\nContact: <sip:%[1]v>\r\nContent-Length: 0\r\n\r\n",
		conn.LocalAddr(), rand.Text(), markupName)
	must(t, err)
	must(t, conn.SetReadDeadline(time.Now().Add(lab.Patience)))
	response := make([]byte, 4096)
	for len(response) == cap(response) || strings.HasPrefix(string(response), "SIP/2.0 1") {
		size, err := conn.Read(response[:cap(response)])
		must(t, err)
		response = response[:size]
	}
	if !strings.HasPrefix(string(response), "SIP/2.0 "+status) {
		t.Fatalf("want %s, got\n%s", status, response)
	}
}

func consoleOperator(t *testing.T, b *browser) {
	sip := freeAddr(t)
	ends, err := parties.Listen(sip)
	must(t, err)
	defer ends.Close()
	node := consoleNode(t, b, lab.NodeConfig{SIP: sip, Embedded: true})
	for id, prefix := range map[string]string{"acme": "+468719", "globex": "+463150"} {
		putThroughAPI(t, node, "/pbxs/"+id, fmt.Sprintf(`{"identity": "sip:%s@ims.example", "main_number": "%s0000", "numbers": ["%[2]s!.*!"],
			"routes": [{"id": "main", "via": ["sip:%v;lr"]}]}`, id, prefix, ends.CalleeAddr()))
	}

	b.fill("token", "wrong\n")
	b.sees("[role=alert]", "does not know that token")
	b.fits()
	b.fill("token", consoleAdminToken+"\n")
	b.sees(".plot h2", "Call rate", "Calls in progress", "Answer ratio", "Set-up time")
	b.fits()

	b.press("nav a", "PBXs")
	b.sees("td", "acme", "globex")
	b.fits()
	b.fill("search", "+4687190123")
	b.await("!%s", find("td", "globex"))
	b.press("td a", "acme")

	traceAndHangUp(t, b, ends)
	blockAndSeeWhy(t, b, node)
	editAndReroute(t, b, node)

	b.press("button", "Sign out")
	b.await("sessionStorage.length === 0")
	b.fill("token", consoleReadToken+"\n")
	b.press("nav a", "PBXs")
	b.press("td a", "acme")
	b.sees(".badge", "Read-only", "Rerouted")
	b.await("document.querySelector('textarea[readonly]') && !document.querySelector('main button')")
}

func traceAndHangUp(t *testing.T, b *browser, ends *parties.Parties) {
	b.press("button", "Start trace")
	b.sees(".empty", "Waiting for a call")
	call, err := ends.Dial(parties.Setup{})
	must(t, err)
	b.sees(".rung", "INVITE from the caller", "INVITE to the callee", "200 OK to the caller")
	b.fits()

	b.press("main a", "Live calls")
	b.sees("td", "+46701234567", "Answered")
	b.fits()
	b.press("td.column-began a", "")
	b.sees("h2", "Caller’s leg", "Callee’s leg")
	b.fits()
	b.press("nav a", "Live calls")
	b.press("td button", "Hang up")
	b.press("dialog[open] button", "Hang up")
	must(t, call.AwaitBye(parties.Caller))
	must(t, call.AwaitBye(parties.Callee))
	b.sees(".empty", "No calls are in progress")
}

func blockAndSeeWhy(t *testing.T, b *browser, node *lab.Node) {
	b.run("location.hash = '#/pbxs/acme'")
	b.press("button", "Block PBX")
	b.press("dialog[open] button", "Block")
	b.sees(".title", "Blocked")
	expectRefusal(t, node, "403")

	const noMarkup = "!document.querySelector('main :is(script, img)')"
	b.press("main a", "Failed calls")
	b.sees("td", markupName, "403 Forbidden", "PBX is blocked")
	b.await(noMarkup)
	b.fits()

	// A new row leaves the focus on the one that has it.
	b.focus("td a", "Ladder")
	expectRefusal(t, node, "403")
	b.await("document.querySelector('tr:nth-child(2) a.button') === document.activeElement")
	b.do(chromedp.KeyEvent("\r"))
	b.sees(".sip", `From: "`+markupName)
	b.await(noMarkup)
	b.press(".rung", "403 Forbidden to the caller")
	b.sees(".sip", "SIP/2.0 403 Forbidden")
	b.fits()

	b.press("a", "Explain this call")
	b.sees(".verdict", "refused with 403")
	b.fits()
	b.press(".verdict a", "acme")
	b.press("button", "Unblock PBX")
	b.sees(".title", "In service")
}

func editAndReroute(t *testing.T, b *browser, node *lab.Node) {
	const yaml = "document.querySelector('[name=yaml]').value"
	add := func(text string) {
		b.focus("[name=yaml]", "")
		b.run("document.activeElement.setSelectionRange(1e6, 1e6)")
		b.do(chromedp.KeyEvent(text))
	}
	b.await("!%s.includes('blocked')", yaml)
	add("sources: [nowhere]")
	b.press("button", "Check")
	b.sees("[role=alert] li code", "sources[0]")
	b.press("button", "Discard")

	// Another's change neither wipes the text nor is lost to it unasked.
	add(`barring: {incoming: [{id: no-uk, when: {numbers: "+44"}, action: bar}]}`)
	putThroughAPI(t, node, "/pbxs/acme/limits", `{"total": 7}`)
	b.sees(".notice", "has changed since you began", "total: 7")
	b.await("%s.includes('no-uk')", yaml)
	b.fits()
	b.press("button", "Replace it with my text")
	b.press("dialog[open] button", "Replace")
	b.sees("#toast", "Saved acme")
	expectRefusal(t, node, "603")
	add("calls_per_second: 50")
	b.press("button", "Save")
	b.await("!%s && %s.includes('calls_per_second: 50')", find(".badge", "Unsaved"), yaml)

	b.fill("target", "+46701740605\n")
	b.sees(".title", "Rerouted")

	b.press("nav a", "Explain")
	b.fill("from", "+441632960123")
	b.fill("to", "+4687190123\n")
	b.sees(".verdict", "refused with 603")
	b.sees(".steps li", "no-uk")
	b.fill("from", "+46701740699\n")
	b.sees(".verdict", "would be sent on")
	b.sees(".steps li", "+46701740605")
	b.fits()
}

func consoleFiles(t *testing.T, b *browser) {
	consoleNode(t, b, lab.NodeConfig{})
	b.fill("token", consoleAdminToken+"\n")
	b.press("nav a", "PBXs")
	b.press("td a", "acme")
	b.sees(".notice", "reads its PBXs from files")
	b.sees("td", "Ready")
	b.await("document.querySelector('textarea[readonly]') && !%s", find("button", "Block"))
	b.fits()

	b.run("window.realFetch = fetch; window.fetch = () => Promise.reject(new TypeError()); document.dispatchEvent(new Event('visibilitychange'))")
	b.sees("[role=alert]", "The node does not answer")
	b.sees("td", "Ready")
	b.run("window.fetch = realFetch; document.dispatchEvent(new Event('visibilitychange'))")
	b.await("!document.querySelector('[role=alert]')")
}

func consoleDemo(t *testing.T, b *browser) {
	demo := start(t, t.TempDir(), "demo", os.Getenv(binaryVariable), "demo")
	link := regexp.MustCompile(`http://\S+#token=\S+\n`)
	must(t, demo.Await("the link to the console", func() bool { return link.MatchString(demo.Log()) }))
	b.open(strings.TrimSpace(link.FindString(demo.Log())))
	b.sees("h1", "Overview")
	b.await("!location.href.includes('token')")
	b.press("nav a", "Live calls")
	b.sees("td", "Answered")

	b.run("location.hash = '#/pbxs/globex'") // one of the demo's calls has put a route in error guard
	b.press("td button", "Clear guard")
	b.await("!%s", find("td", "Guarded"))
	b.press("td button", "Block")
	b.press("dialog[open] button", "Block")
	b.sees("td", "Blocked")
}
