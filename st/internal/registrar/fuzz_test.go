package registrar

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

func message(start, headers, body string) string {
	return fmt.Sprintf("%s\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK1\r\nFrom: <sip:r@a>;tag=1\r\nTo: <sip:r@a>\r\nCall-ID: 1\r\nCSeq: 1 REGISTER\r\n%s\r\n\r\n%s",
		start, headers, body)
}

// FuzzBodies holds that whatever a REGISTER or NOTIFY says, a call gets one well-formed preference or none.
func FuzzBodies(f *testing.F) {
	const start, contact = "REGISTER sip:a SIP/2.0", `Contact: <sip:b;bnc>;+sip.instance="<urn:x>";reg-id=1;methods="INVITE,BYE";expires=9`
	const part = "--b\r\nContent-Type: message/sip\r\n\r\n"
	f.Add("Content-Type: multipart/mixed;boundary=b", part+message(start, contact, "")+part+message("SIP/2.0 200 OK", contact, "")+"--b--")
	f.Add("Expires: 0\r\nContent-Type: message/sip", message(start, "Contact: *", ""))
	f.Add("Content-Type: application/reginfo+xml", `<reginfo xmlns="`+reginfoNamespace+`"><registration aor="sip:r@a" state="active">`+
		`<contact state="active"><uri>sip:b</uri><unknown-param name="+a">"&lt;b&gt;"</unknown-param></contact></registration></reginfo>`)
	services := pbx.DefaultServices()
	_ = services.Compile() // the defaults have no fault
	doc := pbx.Document{ID: "a", Mode: "dynamic", Identity: "sip:a@a", MainNumber: "+4687190000", Routes: []pbx.RouteDocument{{ID: "r", Identity: "sip:r@a"}}}

	f.Fuzz(func(t *testing.T, headers, body string) {
		profile, errs := pbx.Compile(&doc, "a", &services)
		if len(errs) > 0 {
			t.Fatal(errs)
		}
		text, now := []byte(message(start, headers, body)), time.Unix(1, 0)
		if new(parser.Message).Parse(text) != nil {
			return
		}
		register(profile, text, now)
		_ = restore(profile, text, now)
		b := profile.Routes[0].Contact(now, 0)
		if b == nil || b.Preference == nil {
			return
		}
		var address parser.Address
		_, rest := parser.CutItem(b.Preference)
		if err := address.Parse(append([]byte("<sip:a>"), b.Preference[1:]...)); err != nil || len(rest) > 0 ||
			!address.Params.Has("require") || !address.Params.Has("explicit") || bytes.ContainsAny(b.Preference, "\r\n\x00") {
			t.Errorf("Accept-Contact: %q (%v)", b.Preference, err)
		}
	})
}
