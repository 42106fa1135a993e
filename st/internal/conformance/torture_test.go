package conformance

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/parser/sdp"
	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

// tortureDir holds the IETF's test messages, which are no part of the module.
const tortureDir = "../../../../shared/messages"

// torture is what must become of one message.
type torture struct {
	// fault is the parser's error, and values are what it decodes: see decoded.
	fault  string
	values []string
	// via is the transport and port of the sender, if not UDP and 5060.
	via string
	// then checks what the node does.
	then func(*tortureRun)
}

func reads(values ...string) []string { return values }

// The node registers only the routes of its PBXs, so a REGISTER that parses gets 403
// (RFC 3261 §10.3). It answers OPTIONS itself, and drops a response to nothing.
var (
	noRegistrar = answers(403, "Warning: No route of a PBX|PBX is static")
	stray       = drops("stray_response")
)

// Where an RFC leaves a choice, a comment says which we make.
var tortures = map[string]torture{
	// RFC 4475 §3.1.1: valid messages.
	"wsinv": { // Its To tag names no dialog, and we make none for it (RFC 3261 §12.2.2).
		values: reads("uri.params=;unknownparam", "to.tag=1918181833n", `from.display="J Rosenberg \\\""`, "from.tag=98asjd8", "hops=68",
			"cseq=9 INVITE", "vias=UDP 192.0.2.2 390skdjuw|TCP spindle.example.com z9hG4bK9ikj8|UDP 192.168.255.111 z9hG4bK30239",
			"contacts=sip:jdrosen@example.com newparam=newvalue secondparam= q=0.33", "Subject=", "body=150"),
		then: func(r *tortureRun) {
			answers(481)(r)
			r.send(strings.NewReplacer(";   tag    = 1918181833n", "", "390skdjuw", "other").Replace(r.sent.Text))
			crosses("UnknownHeaderWithUnusualValue: ;;,,;;,;", "NewFangledHeader: newfangled value continued newfangled value", "Max-Forwards: 67")(r)
		}},
	"intmeth": {via: "TCP", then: answers(501), values: reads("cseq=139122385 !interesting-Method0123456789_*+`.%indeed'~", "hops=255",
		"uri.user=1_unusual.URI~(to-be!sure)&isn't+it$/crazy?,/;;*", "uri.password=&it+has=1,weird!*pas$wo~d_too.(doesn't-it)",
		"to.display=\"BEL:\\\a NUL:\\\x00 DEL:\\\x7f\"", "from.display=token1~` token2'+_ token3*%!.-", "from.tag=_token~1'+`*%!-.")},
	"esc01": {then: crosses("To: sip:%75se%72@example.com"), values: reads("uri.user=sips:user@example.com", "uri.host=example.net",
		"to.user=user", "from.user=I have spaces", "Content-Type=application/sdp")},
	"escnull": {then: noRegistrar, values: reads("to.user=null-\x00-null", "contacts=sip:%00@host5.example.com|sip:%00%00@host5.example.com")},
	"esc02": {via: "TCP", then: answers(501), values: reads("cseq=29344 RE%47IST%45R", `to.display="%Z%45"`,
		"contacts=sip:alias1@host1.example.com|sip:alias3@host3.example.com")},
	"lwsdisp": {then: answers(200), values: reads("from.display=caller", "from.user=caller")},
	"longreq": {via: "TCP", then: crosses(), values: reads("from.tag=12"+strings.Repeat("982", 50)+"424", "via count=34",
		"Call-ID=longreq.one"+strings.Repeat("really", 20)+"longcallid", "body=150")},
	"dblreq":  {then: noRegistrar, values: reads("cseq=8 REGISTER", "body=0")},
	"semiuri": {then: answers(200), values: reads("uri.user=user;par=u@example.net", "uri.host=example.com", "uri.params=")},
	"transports": {then: answers(200, "Via: UDP t1.*SCTP t2.*TLS t3.*UNKNOWN t4.*TCP t5"), values: reads("vias=UDP t1.example.com z9hG4bKkdjuw|" +
		"unknown t2.example.com z9hG4bKklasjdhf|TLS t3.example.com z9hG4bK2980unddj|unknown t4.example.com z9hG4bKasd0f3en|TCP t5.example.com z9hG4bK0a9idfnee")},
	"mpart01": {via: "UDP 5070", values: reads("parts=text/plain 5|application/octet-stream 342"),
		then: func(r *tortureRun) { // Its Route names a strict router, which is where the PBX is.
			r.PBX.Reply(r.crossed("MESSAGE", "Identity: "+r.sent.Get("Identity")).To("sip:127.0.0.1:5080"), 200)
			answers(200)(r)
		}},
	"unreason": {then: stray, values: reads("status=200 = 2**3 * 5**2 но сто девяносто девять - простое")},
	"noreason": {then: stray, values: reads("status=100 ")},

	// RFC 4475 §3.1.2: invalid messages.
	"badinv01":   {fault: "line 7: Via: malformed parameter", then: refuses(400)},
	"clerr":      {fault: "line 10: Content-Length: larger than the body", then: refuses(400)},
	"ncl":        {fault: "line 10: Content-Length: not a number in range", then: refuses(400)},
	"scalar02":   {fault: "line 5: CSeq: not a number in range", via: "TCP", then: refuses(400)},
	"scalarlg":   {fault: "line 5: CSeq: not a number in range", via: "TCP", then: drops("malformed")},
	"quotbal":    {fault: "line 2: To: quoted string is not closed", via: "UDP 5050", then: refuses(400)}, // strict
	"ltgtruri":   {fault: "line 1: URI without a scheme", then: refuses(400)},                             // strict
	"lwsruri":    {fault: "line 1: malformed parameter", then: refuses(400)},                              // strict
	"lwsstart":   {values: reads("uri.user=user", "uri.host=example.com"), then: crosses()},               // liberal, and the spaces do not cross
	"trws":       {values: reads("uri.user=remote-target"), via: "TCP", then: answers(200)},               // liberal
	"escruri":    {fault: "line 1: headers in the Request-URI", then: refuses(400)},                       // strict
	"baddate":    {values: reads("body=150"), then: crosses("Date: Fri, 01 Jan 2010 16:00:00 EST")},       // liberal: we never read Date
	"regbadct":   {values: reads("contacts=URI needs angle brackets"), then: noRegistrar},                 // strict, but the identity is checked first
	"badaspec":   {values: reads("to.user=t.watson"), then: answers(200)},                                 // liberal
	"baddn":      {fault: "line 4: From: display name needs quotes", then: refuses(400)},                  // strict
	"badvers":    {fault: "line 1: version is not SIP/2.0", then: refuses(505)},
	"mismatch01": {fault: "line 6: CSeq: method differs from the request's", then: refuses(400)},
	"mismatch02": {fault: "line 6: CSeq: method differs from the request's", then: refuses(400)}, // 400 rather than 501: it names the cause
	"bigcode":    {fault: "line 1: status code is not 100 to 699", then: drops("malformed")},

	// RFC 4475 §3.2 to §3.4: the layers above the parser.
	"badbranch": {values: reads("vias=UDP 192.0.2.1 z9hG4bK"), then: answers(200)}, // liberal: matched as by RFC 2543
	"insuf":     {fault: "From: missing", then: refuses(400)},
	"unkscm":    {values: reads("uri.user=totallyopaquecontent"), via: "TCP", then: answers(416)},
	"novelsc":   {values: reads("uri.user=//192.0.2.103:3002"), via: "TCP", then: answers(416)}, // a scheme that we never accept
	"unksm2":    {values: reads("to.user=2983792873", "from.user=//www.example.com", "contacts=name:John_Smith"), then: noRegistrar},
	"bext01": {values: reads("Require=nothingSupportsThis|nothingSupportsThisEither"), via: "TLS 5061", // in both roles
		then: answers(420, "Unsupported: ^nothingSupportsThis, nothingSupportsThisEither, noProxiesSupportThis, norDoAnyProxiesSupportThis$")},
	"invut":    {values: reads("parts=application/unknownformat 40"), then: answers(415, "Accept: application/sdp")}, // as an endpoint
	"regaut01": {values: reads("Authorization=NoOneKnowsThisScheme opaque-data=here"), via: "TCP", then: noRegistrar},
	"multi01":  {fault: "line 12: From: appears more than once", then: refuses(400)},
	"mcl01":    {fault: "line 9: Content-Length: appears more than once", then: refuses(400)},
	"bcast":    {values: reads("vias=UDP 192.0.2.198 z9hG4bK1324923|UDP 255.255.255.255 z9hG4bK1saber23"), then: stray},
	"zeromf":   {values: reads("hops=0"), then: answers(200)}, // as an endpoint
	"cparam01": {values: reads("contacts=sip:+19725552222@gw1.example.net unknownparam="), then: noRegistrar},
	"cparam02": {values: reads("contacts=sip:+19725552222@gw1.example.net;unknownparam"), then: noRegistrar},
	"regescrt": {values: reads("contacts=sip:user@example.com?Route=%3Csip:sip.example.com%3E"), then: noRegistrar},
	"sdp01": {values: reads("Accept=text/nobodyKnowsThis"), then: func(r *tortureRun) { // The callee writes the body, so the 406 is its to give.
		r.PBX.Reject(r.crossed("INVITE", "Accept: text/nobodyKnowsThis"), 406)
		answers(406)(r)
	}},
	"inv2543": {values: reads("vias=UDP iftgw.example.com ", "from.tag=", "hops=70", "body=105"), then: crosses("Max-Forwards: 69")}, // liberal

	// RFC 5118 §4.
	"ipv6-good":        {values: reads("uri.ip=2001:db8::10 0", "contacts=sip:caller@[2001:db8::1]"), then: noRegistrar},
	"ipv6-bad":         {fault: "line 1: port is not 1 to 65535", then: refuses(400)},
	"port-ambiguous":   {values: reads("uri.ip=2001:db8::10:5070 0"), then: noRegistrar},
	"port-unambiguous": {values: reads("uri.ip=2001:db8::10 5070"), then: noRegistrar},
	"via-received-param-with-delim": {values: reads("received=2001:db8::9:255", "vias=UDP [2001:db8::9:1] z9hG4bKas3-111"),
		then: answers(481, "Via: ^[^;]*;branch=z9hG4bKas3-111;received=192.0.2.200$")},
	"via-received-param-no-delim": {values: reads("received=2001:db8::9:255", "vias=UDP [2001:db8::9:1] z9hG4bKas3"), then: answers(200)},
	// The file's Content-Length is one short of its body, so the last line feed is cut off.
	"ipv6-in-sdp": {values: reads("body=241", "media=IN IP6 2001:db8::20|audio 6000 |video 6024 "), then: crosses()},
	"mult-ip-in-header": {via: "UDP 6050", then: answers(481),
		values: reads("vias=UDP [2001:db8::9:1] z9hG4bKas3-111|UDP 192.0.2.1 z9hG4bKjhja8781hjuaij65144|TCP [2001:db8::9:255] z9hG4bK451jj")},
	"mult-ip-in-sdp": {values: reads("media=|audio 22334 IN IP4 192.0.2.1|video 6024 IN IP6 2001:db8::1"), then: crosses()},
	"ipv4-mapped-ipv6": {via: "UDP 19823", then: crosses(),
		values: reads("contacts=sip:ted@[::ffff:192.0.2.2]", "media=IN IP6 ::ffff:192.0.2.2|audio 6000 |video 6024 ")},
	"ipv6-bug-abnf-3-colons":     {values: reads("uri.ip=2001:db8::c000:201 0"), then: answers(200)}, // liberal
	"ipv6-correct-abnf-2-colons": {values: reads("uri.ip=2001:db8::c000:201 0"), then: answers(200)},
}

func TestTorture(t *testing.T) {
	if _, err := os.Stat(tortureDir); errors.Is(err, fs.ErrNotExist) {
		t.Skipf("the messages of RFC 4475 and RFC 5118 are not in %s", tortureDir)
	}
	paths, _ := filepath.Glob(tortureDir + "/rfc*/*")
	if len(paths) != len(tortures) {
		t.Errorf("there are %d messages, and %d expectations", len(paths), len(tortures))
	}
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), ".dat")
		t.Run(name, func(t *testing.T) {
			want, known := tortures[name]
			text, err := os.ReadFile(path)
			if !known || err != nil {
				t.Fatalf("%s has no expectation, or cannot be read: %v", path, err)
			}
			r := newTortureRun(t, want)
			r.send(string(text))
			var fault string
			if err := r.parsed.Fault(); err != nil {
				fault = err.Error()
			}
			if fault != want.fault {
				t.Errorf("the fault is %q, want %q", fault, want.fault)
			}
			for _, value := range want.values {
				key, value, _ := strings.Cut(value, "=")
				if got := decoded(&r.parsed, key); got != value {
					t.Errorf("%s is %q, want %q", key, got, value)
				}
			}
			want.then(r)
		})
	}
}

// tortureRun is a node with a PBX for each callee of the messages, and their sender.
type tortureRun struct {
	*wire.Lab
	want   torture
	sender *wire.Peer
	sent   *wire.Message
	parsed parser.Message
}

func newTortureRun(t *testing.T, want torture) *tortureRun {
	var pbxs []string
	for i, identity := range []string{
		"user@example.com", "UserB@example.com", "sips%3Auser%40example.com@example.net",
		"vivekg@chair-dnrc.example.com", "kumiko@example.org", "user@[2001:db8::10]",
	} {
		pbxs = append(pbxs, fmt.Sprintf(`{id: p%d, identity: "sip:%s", main_number: "+468000000%[1]d", routes: [{id: r, via: "sip:127.0.0.1:5080;lr"}]}`, i, identity))
	}
	l := wire.NewLab(t, strings.Replace(wire.BaseNode, "127.0.0.1/32", "127.0.0.1/32, 192.0.2.200", 1), strings.Join(pbxs, "\n---\n"))
	transport, port := "UDP", 5060
	_, _ = fmt.Sscan(want.via, &transport, &port) // either may be absent
	return &tortureRun{Lab: l, want: want, sender: l.Peer(parser.TransportNamed([]byte(transport)), fmt.Sprint("192.0.2.200:", port))}
}

func (r *tortureRun) send(text string) {
	_ = r.parsed.Parse([]byte(text))
	r.sent = r.sender.Send(text)
}

// answers expects a final response, with headers that match "Name: pattern".
func answers(status int, headers ...string) func(*tortureRun) {
	return func(r *tortureRun) {
		resp := r.sender.Expect(fmt.Sprint(status))
		for _, header := range headers {
			name, pattern, _ := strings.Cut(header, ": ")
			resp.Matches(name, pattern)
		}
		if r.want.fault != "" {
			resp.Has(`Warning: 399 127.0.0.1:5060 "` + r.want.fault + `"`)
			return
		}
		var m parser.Message
		if err := m.Parse([]byte(resp.Text)); err != nil || m.To.Tag == nil {
			r.T.Fatalf("the response has no To tag, or is malformed: %v\n%s", err, resp.Text)
		}
		for _, key := range []string{"vias", "Call-ID", "cseq", "from.tag", "to.user"} {
			if got, want := decoded(&m, key), decoded(&r.parsed, key); got != want {
				r.T.Errorf("%s is %q in the response, and %q in the request", key, got, want)
			}
		}
	}
}

// refuses expects a response that names the parser's fault, and that nothing is kept.
func refuses(status int) func(*tortureRun) {
	return func(r *tortureRun) {
		answers(status)(r)
		r.expectNoState()
	}
}

func drops(cause string) func(*tortureRun) {
	return func(r *tortureRun) {
		var count uint64
		for _, e := range r.Engines {
			count += e.Counts().Dropped[cause]
		}
		if count != 1 {
			r.T.Errorf("%d messages were dropped as %s, want 1", count, cause)
		}
		r.expectNoState()
		r.Run(time.Minute)
		if r.sender.Pending() {
			r.T.Errorf("the sender got\n%s", r.sender.Drain()[0].Text)
		}
	}
}

func (r *tortureRun) expectNoState() {
	if usage := r.Usage(); usage.Calls+usage.Transactions+usage.Bytes != 0 {
		r.T.Errorf("the node holds %+v", usage)
	}
}

// crosses expects the INVITE to reach the PBX with the headers, and sees the call through.
func crosses(headers ...string) func(*tortureRun) {
	return func(r *tortureRun) {
		invite := r.crossed("INVITE", headers...)
		if want := "INVITE " + strings.Fields(r.sent.Text)[1] + " SIP/2.0\r\n"; !strings.HasPrefix(invite.Text, want) {
			r.T.Errorf("want the start line %q in\n%s", want, invite.Text)
		}
		caller, callee := r.PBX.Answer(invite, r.sender)
		caller.HangUp(callee)
	}
}

func (r *tortureRun) crossed(method string, headers ...string) *wire.Message {
	req := r.PBX.Expect(method).Has(headers...)
	if err := new(parser.Message).Parse([]byte(req.Text)); err != nil || req.Body == "" || req.Body != string(r.parsed.Body) {
		r.T.Errorf("the request has another body, or is malformed: %v\n%s", err, req.Text)
	}
	return req
}

// decoded spells out what the parser makes of one part of a message, or else
// of the header of that name. Users are unescaped, and bars separate items.
func decoded(m *parser.Message, key string) string {
	user := func(u *parser.URI) string { return string(parser.AppendUnescaped(nil, u.User)) }
	ip, _ := parser.HostIP(m.URI.Host)
	received, _ := m.Via.Params.Get("received")
	receivedIP, _ := parser.HostIP(received)
	if value, found := map[string]string{
		"status": fmt.Sprintf("%d %s", m.Status, m.Reason), "cseq": fmt.Sprintf("%d %s", m.CSeq, m.MethodName),
		"hops": fmt.Sprint(m.MaxForwards), "body": fmt.Sprint(len(m.Body)), "Call-ID": string(m.CallID),
		"uri.user": user(&m.URI), "uri.password": string(m.URI.Password), "uri.host": string(m.URI.Host),
		"uri.params": string(m.URI.Params), "uri.ip": fmt.Sprint(ip, " ", m.URI.Port), "received": receivedIP.String(),
		"from.display": string(m.From.Display), "from.user": user(&m.From.URI), "from.tag": string(m.From.Tag),
		"to.display": string(m.To.Display), "to.user": user(&m.To.URI), "to.tag": string(m.To.Tag),
		"via count": fmt.Sprint(len(slices.Collect(m.List(parser.HeaderVia)))),
	}[key]; found {
		return value
	}
	items, err := decodedItems(m, key)
	if err != nil {
		return err.Error()
	}
	return strings.Join(items, "|")
}

func decodedItems(m *parser.Message, key string) (items []string, err error) {
	add := func(format string, args ...any) { items = append(items, fmt.Sprintf(format, args...)) }
	switch key {
	case "vias":
		for item := range m.List(parser.HeaderVia) {
			var via parser.Via
			err = errors.Join(err, via.Parse(item))
			add("%v %s %s", via.Transport, via.Host, via.Branch)
		}
	case "contacts":
		for item := range m.List(parser.HeaderContact) {
			var contact parser.Address
			err = errors.Join(err, contact.Parse(item))
			add("%s", contact.URI.Text)
			for name, value := range contact.Params.All() {
				items[len(items)-1] += fmt.Sprintf(" %s=%s", name, value)
			}
		}
	case "parts":
		err = m.Parts(func(part parser.Part) { add("%s %d", part.Type, len(part.Content)) })
	case "media":
		connection := func(lines sdp.Lines) []byte { return slices.Concat(slices.Collect(lines.Values('c'))...) }
		var session sdp.Session
		err = session.Parse(m.Body)
		add("%s", connection(session.Lines))
		for _, media := range session.Media {
			add("%s %d %s", media.Type, media.Port, connection(media.Lines))
		}
	default:
		kind := parser.HeaderNamed([]byte(key))
		if kind == parser.Other || !m.Has(kind) {
			return nil, fmt.Errorf("no header %s", key)
		}
		for item := range m.List(kind) {
			add("%s", item)
		}
	}
	return items, err
}
