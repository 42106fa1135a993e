package numbering

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

var raceDetector bool

func testSettings(t *testing.T) *Settings {
	s := Defaults()
	s.Plans = []Plan{
		{
			Name: "sweden", Contexts: []Context{"+46", "ims.example"}, CountryCode: "46", NationalPrefix: "0", InternationalPrefix: "00",
			AreaCodes: []Digits{"8", "031"}, ServiceNumbers: Numbers{"1177": {}}, Rules: []Rule{{Prefix: "*", Service: true}},
		},
		{Name: "japan", Contexts: []Context{"+81"}, CountryCode: "81", NationalPrefix: "0", InternationalPrefix: "010", AreaCodes: []Digits{"4", "45"}},
		{Name: "russia", Contexts: []Context{"+7"}, CountryCode: "7", NationalPrefix: "8", InternationalPrefix: "810"},
		{Name: "italy", Contexts: []Context{"it.example"}, CountryCode: "39", AreaCodes: []Digits{"06"}},
	}
	if errs := s.Compile(); errs != nil {
		t.Fatal(errs)
	}
	return &s
}

func homeOf(t *testing.T, s *Settings, mainNumber, area string) *Profile {
	home, errs := s.CompileProfile(&Document{AreaCode: area}, []byte(mainNumber))
	if errs != nil {
		t.Fatal(errs)
	}
	return &home
}

// normalize returns "" for a failure.
func normalize(t *testing.T, s *Settings, home *Profile, text string) string {
	var uri parser.URI
	var a Address
	if err := uri.Parse([]byte(text)); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	if a.Read(&uri); s.Normalize(&a, Origin{Home: home}) != Normalized {
		return ""
	}
	return string(a.AppendTo(nil))
}

func TestHome(t *testing.T) {
	s := testSettings(t)
	for _, c := range []struct{ main, typed, want string }{
		{"+4687190000", "", "46 8"}, {"+4631100000", "", "46 31"}, {"+46701234567", "", "46 "}, {"+46701234567", "(040)", "46 40"},
		{"+81451234567", "", "81 45"}, {"+39061234567", "", "39 06"}, {"+39021234567", "02", "39 02"},
		{"+12125550100", "212", "1 212"}, {"+442079460000", "", "44 "}, {"+35891234567", "", "358 "},
		{"+4231234567", "", "423 "}, {"+97141234567", "", "971 "}, {"+2721234567", "", "27 "}, {"+8801234567", "", "880 "},
		{"+4", "", "4 "}, {"", "", " "},
	} {
		if home := homeOf(t, s, c.main, c.typed); home.CountryCode+" "+home.AreaCode != c.want {
			t.Errorf("%s with %q is in %+v, want %q", c.main, c.typed, home, c.want)
		}
	}
}

func TestNationalAndLocal(t *testing.T) {
	s := testSettings(t)
	for _, c := range []struct {
		main, number    string
		national, local bool
		dialled         string
	}{
		{"+4687190000", "+4685551234", true, true, "085551234"},
		{"+4687190000", "+4631123456", true, false, "031123456"},
		{"+4687190000", "+442079460000", false, false, "00442079460000"},
		{"+4687190000", "4685551234", false, false, ""},
		{"+4687190000", "", false, false, ""},
		{"+46701234567", "+4631123456", true, true, "031123456"},
		{"+81471234567", "+81451234567", true, false, "0451234567"},
		{"+39061234567", "+39067654321", true, true, "067654321"},
		{"+39061234567", "+4631123456", false, false, ""},
		{"+442079460000", "+441614960000", true, true, ""},
	} {
		home, n := homeOf(t, s, c.main, ""), []byte(c.number)
		dialled, ok := s.AppendNational(nil, n, home)
		if home.IsNational(n) != c.national || home.IsLocal(n) != c.local || string(dialled) != c.dialled || ok != (c.dialled != "") {
			t.Errorf("%+v: got %v, %v, %q", c, home.IsNational(n), home.IsLocal(n), dialled)
		}
	}
}

// What AppendNational shows a PBX, that PBX can dial.
func TestDiallingBack(t *testing.T) {
	s, random := testSettings(t), rand.New(rand.NewPCG(1, 2))
	for _, main := range []string{"+4687190000", "+81451234567", "+78121234567"} {
		home := homeOf(t, s, main, "")
		for range 500 {
			global := fmt.Sprintf("+%s%d", []string{"46", "81", "7", "1", "358"}[random.IntN(5)], 200_000_000+random.IntN(800_000_000))
			dialled, _ := s.AppendNational([]byte("tel:"), []byte(global), home)
			if got := normalize(t, s, home, string(dialled)); got != "tel:"+global {
				t.Fatalf("from %s, %s is shown as %s, which calls %q", main, global, dialled, got)
			}
		}
	}
}

func TestEverySpellingHasOneForm(t *testing.T) {
	s, random := testSettings(t), rand.New(rand.NewPCG(3, 4))
	home := homeOf(t, s, "+4687190000", "")
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	respell := func(text string, separators ...string) (out string) {
		for _, c := range text {
			out += pick(append(separators, "", "")...) + pick(string(c), string(c), fmt.Sprintf("%%%02x", c), fmt.Sprintf("%%%02X", c))
		}
		return out
	}
	for range 3000 {
		digits, context, _ := strings.Cut(pick("+4685551234", "+46085551234", "004685551234", "085551234", "5551234", "1234 +468555", "85551234 +46"), " ")
		user := respell(digits, "-", ".", "(", ")", "%20")
		if context != "" {
			user += respell(";" + pick("phone-context", "Phone-CONTEXT") + "=" + context)
		}
		text := "sip:" + user + pick("", ":", ":900") + "@h.example" + pick("", ";user=phone", ";User=IP", ";user=a;user=b", ";")
		if got := normalize(t, s, home, text); got != "sip:+4685551234@h.example;user=phone" {
			t.Fatalf("%s became %q", text, got)
		}
	}
}

func TestAnyURIEndsAsANameOrANumber(t *testing.T) {
	s, random := testSettings(t), rand.New(rand.NewPCG(5, 6))
	home := homeOf(t, s, "+4687190000", "")
	parts := strings.Fields("+ + 0 00 46 900 8 1177 123 * # %23 - a %3B ; ;; = ;phone-context= ;ext=1 ims.example %25 %2B :")
	for range 20000 {
		var user string
		for range 1 + random.IntN(6) {
			user += parts[random.IntN(len(parts))]
		}
		var uri parser.URI
		text := [...]string{"tel:" + user, "sip:" + user + "@h.example"}[random.IntN(2)]
		if uri.Parse([]byte(text)) != nil {
			continue
		}
		var a Address
		a.Read(&uri)
		isName := a.Kind == Name
		if s.Interpret(&a, Origin{Home: home}) && isName {
			t.Fatalf("the name %s was taken for a number", text)
		}
		once := normalize(t, s, home, text)
		if once == "" || isName {
			continue
		}
		if twice := normalize(t, s, home, once); twice != once {
			t.Fatalf("%s became %s, and then %q", text, once, twice)
		}
		_ = uri.Parse([]byte(once))
		if digits, ok := number.Append(nil, &uri); !ok || isGlobal(digits) && a.has("phone-context") || !isGlobal(digits) && !a.has("phone-context") {
			t.Fatalf("%s became %s, which is no global or service number", text, once)
		}
	}
}

func TestProvisionedNumbers(t *testing.T) {
	s := testSettings(t)
	for _, c := range []struct{ text, identity, want, fault string }{
		{"070 555 01 23", "sip:acme@ims.example", "tel:+46705550123", ""},
		{"555 12 34", "tel:+4687190000", "tel:+4685551234", ""},
		{"03-1234-5678", "sip:+81451234567@ims.example", "tel:+81312345678", ""},
		{"*21#", "sip:acme@ims.example", "tel:*21%23;phone-context=+46", ""},
		{"sip:067654321@h.example", "sip:roma@it.example", "sip:+39067654321@h.example;user=phone", ""},
		{"sip:alice@h.example", "sip:acme@ims.example", "sip:alice@h.example", ""},
		{"+1 555 0100", "sip:a@other.example", "tel:+15550100", ""},
		{"0705550123", "sip:a@other.example", "", "no numbering profile"},
		{"5551234", "sip:acme@ims.example", "", "no service number"},
		{"tel:+46a", "sip:acme@ims.example", "", "neither a name nor"},
		{"alice", "sip:acme@ims.example", "", "not a telephone number"},
		{"sip:", "sip:acme@ims.example", "", "not a URI"},
		{"1177", "acme", "", "identity"},
	} {
		got, err := s.NormalizeProvisioned(c.text, c.identity)
		if got != c.want || (err == nil) != (c.fault == "") || err != nil && !strings.Contains(err.Error(), c.fault) {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

func TestNoAllocation(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector allocates")
	}
	s := testSettings(t)
	var req parser.Message
	_ = req.Parse([]byte("INVITE tel:1 SIP/2.0\r\nP-Asserted-Identity: <sip:a@X.example>, <tel:+15550100>\r\n\r\n"))
	origins := []Origin{
		{Request: &req, Home: homeOf(t, s, "+4687190000", "")},
		{Home: homeOf(t, s, "+15550100", ""), Identity: []byte("sip:a@it.example")},
	}
	var uris []parser.URI
	for _, text := range strings.Fields(`sip:+46(0)8-555@h.example:5062;user=ip tel:5551234 tel:0705550123;phone-context=IMS.example
		tel:123;phone-context=%2B4631 tel:1177;a=b tel:*21%23 sip:alice@h.example sip:+46x9@h.example tel:1;phone-context=+44`) {
		var uri parser.URI
		if err := uri.Parse([]byte(text)); err != nil {
			t.Fatal(text, err)
		}
		uris = append(uris, uri)
	}
	var a Address
	var out []byte
	if n := testing.AllocsPerRun(10, func() {
		for _, from := range origins {
			for i := range uris {
				a.Read(&uris[i])
				s.Interpret(&a, from)
				out, _ = s.AppendNational(a.AppendTo(out[:0]), a.Digits, from.Home)
				_, _ = from.Home.IsLocal(a.Digits), s.IsService(a.Digits, from.Home)
			}
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
