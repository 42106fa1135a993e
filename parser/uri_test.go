package parser

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestURIParts(t *testing.T) {
	for _, test := range []struct {
		text   string
		scheme Scheme
		parts  string // user, password, host, parameters, headers
		port   uint16
	}{
		{"sip:a.example", SchemeSIP, "||a.example||", 0},
		{"SIPS:ann:pw@a.example:5061;lr;x=1?h=v&i=", SchemeSIPS, "ann|pw|a.example|;lr;x=1|h=v&i=", 5061},
		{"Sip:+1;ext=2?x/y@a_b.example.", SchemeSIP, "+1;ext=2?x/y||a_b.example.||", 0},
		{"sip:%00%41:@[2001:db8::1]:65535;maddr=[::1]", SchemeSIP, "%00%41||[2001:db8::1]|;maddr=[::1]|", 65535},
		{"sip:*21#@192.0.2.1;", SchemeSIP, "*21#||192.0.2.1|;|", 0},
		{`sip:+46![0-9]{4}|\d!@a;k=YQ==`, SchemeSIP, `+46![0-9]{4}|\d!||a|;k=YQ==|`, 0},
		{"tel:+1-201-555-0123;ext=7", SchemeTel, "+1-201-555-0123|||;ext=7|", 0},
		{"TEL:*7042#;phone-context=a.example", SchemeTel, "*7042#|||;phone-context=a.example|", 0},
		{"urn:service:sos.fire", SchemeURN, "service:sos.fire||||", 0},
		{"x-y.z+1://a/b;c?d", SchemeOther, "//a/b;c?d||||", 0},
	} {
		u := URI{Password: []byte("left over"), Port: 1}
		expect(t, test.text, errorText(u.Parse([]byte(test.text))), "")
		expect(t, test.text, joined(u.User, u.Password, u.Host, u.Params, u.Headers), test.parts)
		expect(t, test.text, fmt.Sprint(u.Scheme, u.Port, string(u.Text)), fmt.Sprint(test.scheme, test.port, test.text))
		expect(t, test.text, u.IsSIP(), test.scheme == SchemeSIP || test.scheme == SchemeSIPS)
	}
}

func TestBadURIs(t *testing.T) {
	for want, texts := range map[problem][]string{
		badScheme:     {"", ":", "ann@a.example", "1x:a", "<sip:a>", " sip:a"},
		badUser:       {"sip:@a", "sip::pw@a", "sip:a b@c", "sip:a%4@c", "sip:a:p w@c", "sip:å@c", "tel:", "tel:;ext=1"},
		badHost:       {"sip:", "sip:a@", "sip:;lr", "sip:[::1", "sip:[]", "sip:[192.0.2.1]", "sip:[::g]", "sip:[fe80::1%25eth0]"},
		badPort:       {"sip:a:", "sip:a:0", "sip:a:65536", "sip:a:4294972356", "sip:2001:db8::1"},
		badParam:      {"sip:a;;lr", "sip:a;=1", "sip:a; lr", "tel:1;;"},
		badURI:        {"sip:a b", "sip:a@b@c", "sip:a>", `sip:a;p="q"`, "sip:a?h=%", "sip:a\r\n", "tel:1 2", "urn:", "x:<"},
		tooManyParams: {"sip:a" + strings.Repeat(";p", maxParams+1), "tel:1" + strings.Repeat(";p", maxParams+1)},
	} {
		for _, text := range texts {
			expect(t, text, errorText(new(URI).Parse([]byte(text))), want.Error())
		}
	}
	expect(t, "most parameters", errorText(new(URI).Parse([]byte("sip:a"+strings.Repeat(";p", maxParams)))), "")
}

func mustParseURI(t *testing.T, text string) *URI {
	t.Helper()
	u := new(URI)
	if err := u.Parse([]byte(text)); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return u
}

func TestURIHeader(t *testing.T) {
	u := mustParseURI(t, "sip:a?Subject=x%20y&%52eplaces=id%3Bto-tag%3D1&empty=")
	for name, want := range map[string]string{"subject": "x%20y true", "Replaces": "id%3Bto-tag%3D1 true", "empty": " true", "x": " false"} {
		value, found := u.Header(name)
		expect(t, name, fmt.Sprintf("%s %t", value, found), want)
	}
}

func TestURIEqual(t *testing.T) {
	for _, test := range []struct {
		a, b  string
		equal bool
	}{
		// The examples of RFC 3261 §19.1.4.
		{"sip:%61lice@atlanta.com;transport=TCP", "sip:alice@AtLanTa.CoM;Transport=tcp", true},
		{"sip:carol@chicago.com", "sip:carol@chicago.com;newparam=5", true},
		{"sip:carol@chicago.com", "sip:carol@chicago.com;security=on", true},
		{"sip:carol@chicago.com;newparam=5", "sip:carol@chicago.com;security=on", true},
		{"sip:biloxi.com;transport=tcp;method=REGISTER?to=sip:bob%40biloxi.com", "sip:biloxi.com;method=REGISTER;transport=tcp?to=sip:bob%40biloxi.com", true},
		{"sip:alice@atlanta.com?subject=project%20x&priority=urgent", "sip:alice@atlanta.com?priority=urgent&subject=project%20x", true},
		{"SIP:ALICE@AtLanTa.CoM;Transport=udp", "sip:alice@AtLanTa.CoM;Transport=UDP", false},
		{"sip:bob@biloxi.com", "sip:bob@biloxi.com:5060", false},
		{"sip:bob@biloxi.com", "sip:bob@biloxi.com;transport=udp", false},
		{"sip:bob@biloxi.com", "sip:bob@biloxi.com:6000;transport=tcp", false},
		{"sip:carol@chicago.com", "sip:carol@chicago.com?Subject=next%20meeting", false},
		{"sip:bob@phone21.boxesbybob.com", "sip:bob@192.0.2.4", false},
		{"sip:carol@chicago.com;security=on", "sip:carol@chicago.com;security=off", false},
		// Its other rules.
		{"sip:a@b", "sips:a@b", false},
		{"sip:a@b", "sip:b", false},
		{"sip:a:p@b", "sip:a@b", false},
		{"sip:a:p@b", "sip:a:P@b", false},
		{"sip:a%3Bb@c", "sip:a;b@c", false},
		{"sip:a%3Bb@c", "sip:a%3bb@c", true},
		{"sip:a", "sip:a;user=phone", false},
		{"sip:a", "sip:a;ttl=1", false},
		{"sip:a", "sip:a;method=INVITE", false},
		{"sip:a", "sip:a;%6Daddr=b", false},
		{"sip:a?x=1&y=2", "sip:a?x=2&y=1", false},
		// RFC 5954 §4.2.
		{"sip:[2001:db8::9:1]", "sip:[2001:DB8:0:0:0:0:9:01]", true},
		{"sip:[::ffff:192.0.2.128]", "sip:[::ffff:c000:280]", true},
		{"sip:[::ffff:192.0.2.128]", "sip:192.0.2.128", false},
		// RFC 3966 §4.
		{"tel:+1-201-555-0123", "TEL:+1(201)555.0123", true},
		{"tel:+12015550123", "tel:12015550123", false},
		{"tel:+1", "tel:+12", false},
		{"tel:+1", "tel:+1;x=1", false},
		{"tel:+1;ext=1-2;isub=A", "tel:+1;ISUB=a;ext=12", true},
		{"tel:7a#;phone-context=+1-914", "tel:7A%23;phone-context=+1914", true},
		{"tel:7;phone-context=A.example", "tel:7;phone-context=a.example", true},
		{"tel:7;phone-context=a-b.example", "tel:7;phone-context=ab.example", false},
		{"tel:+1", "sip:+1@a;user=phone", false},
		// RFC 8141 §3, RFC 5031 §3.
		{"URN:Example:a%2c?+r#f", "urn:example:a%2C", true},
		{"urn:example:a", "urn:example:A", false},
		{"urn:example:a%2C", "urn:example:a,", false},
		{"urn:service:SOS", "urn:Service:sos", true},
		{"HTTP://a/b", "http://a/b", true},
		{"http://a/b", "https://a/b", false},
		{"http://a/b", "http://a/B", false},
	} {
		a, b := mustParseURI(t, test.a), mustParseURI(t, test.b)
		expect(t, test.a+" and "+test.b, [...]bool{a.Equal(b), b.Equal(a), a.Equal(mustParseURI(t, test.a))}, [...]bool{test.equal, test.equal, true})
	}
}

func TestHostIP(t *testing.T) {
	for host, want := range map[string]string{
		"192.0.2.1": "192.0.2.1", "[::]": "::", "::1": "::1", "[::ffff:192.0.2.1]": "192.0.2.1",
		"[1:2:3:4:5:6:7::]": "1:2:3:4:5:6:7:0", "[1:2:3:4:5:6:0.7.0.8]": "1:2:3:4:5:6:7:8",
		// RFC 3261 §25.1 allows these, though net/netip does not.
		"192.000.02.010": "192.0.2.10", "[2001:db8:::192.0.2.1]": "2001:db8::c000:201",
	} {
		ip, _ := HostIP([]byte(host))
		expect(t, host, ip.String(), want)
	}
	for _, host := range []string{"", "a.example", "1.2.3", "1.2.3.4.", "1.2.3.256", "1.2.3.0004", "[1.2.3.4]", "[::1", "1:::2", "1.2.3.4::"} {
		_, ok := HostIP([]byte(host))
		expect(t, host, ok, false)
	}
}

func TestHostIPAgreesWithNetip(t *testing.T) {
	// Every arrangement of up to ten pieces.
	var extend func(text string, left int)
	extend = func(text string, left int) {
		want, err := netip.ParseAddr(text)
		if got, ok := HostIP([]byte(text)); (ok != (err == nil) || got != want.Unmap()) && !strings.HasSuffix(text, ":::1.2.3.4") {
			t.Fatalf("%q is %v, want %v", text, got, want)
		}
		if left > 0 && !strings.Contains(text, "4:") {
			for _, piece := range []string{"a:", ":", "1.2.3.4", "bC0d"} {
				if !strings.HasSuffix(text, "4") && !strings.HasSuffix(text, "d") || piece == ":" {
					extend(text+piece, left-1)
				}
			}
		}
	}
	extend("", 10)

	rapid.Check(t, func(t *rapid.T) {
		ip := netip.AddrFrom16([16]byte(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 0, 0, 1, 0xab, 0xff}), 16, 16).Draw(t, "address")))
		for _, text := range []string{ip.String(), "[" + strings.ToUpper(ip.StringExpanded()) + "]"} {
			if got, _ := HostIP([]byte(text)); got != ip.Unmap() {
				t.Fatalf("%q is %v", text, got)
			}
		}
	})
}

func TestAnyEscapedTextIsOnePartOfAURI(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.SliceOfN(rapid.Byte(), 1, -1).Draw(t, "text")
		var u URI
		if err := u.Parse(fmt.Appendf(nil, "sip:%s:%[1]s@a;p=%[1]s?h=%[1]s", AppendEscaped(nil, text))); err != nil {
			t.Fatal(err)
		}
		param, _ := u.Params.Get("p")
		header, _ := u.Header("h")
		for _, part := range [][]byte{u.User, u.Password, param, header} {
			if got := AppendUnescaped(nil, part); string(got) != string(text) {
				t.Fatalf("%q came back as %q", text, got)
			}
		}
	})
	expect(t, "not escapes", string(AppendUnescaped(nil, []byte("%%4g%2541%4"))), "%%4g%41%4")
}
