package rf

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

var origin = diameter.Identity{Host: "st.ims.example", Realm: "ims.example"}

func with(r charging.Record, tag charging.Tag, texts ...string) charging.Record {
	for _, text := range texts {
		r.Texts = append(append(slices.Clip(r.Texts), byte(tag), byte(len(text)), byte(len(text)>>8)), text...)
	}
	return r
}

func sampleStart() charging.Record {
	r := charging.Record{
		Kind: charging.Start, Leg: charging.LegID{Run: 7<<32 | 9, Serial: 512}, Diversions: 1,
		Marks:     charging.OIR | charging.CallerRestricted | charging.FromRestricted | charging.Diverted,
		Requested: 1_770_000_000_100, Answered: 1_770_000_002_200, At: 1_770_000_003_000,
	}
	for tag, text := range map[charging.Tag]string{
		charging.ServedIdentity: "sip:acme@x", charging.ServedNumber: "+468", charging.CallID: "in", charging.OutgoingCallID: "out",
		charging.Caller: "tel:+1", charging.From: "sip:f@x", charging.Dialled: "tel:02", charging.Called: "tel:+2", charging.Callee: "tel:+3",
		charging.OtherParty: "tel:+4", charging.ICID: "icid", charging.OriginatingIOI: "o", charging.TerminatingIOI: "t", charging.CarrierID: "123",
		charging.CallerSDP: "v=0\r\ns=a\r\nm=audio 1\r\na=x\r\n", charging.CalleeSDP: "v=0\ns=b\nm=audio 2",
	} {
		r = with(r, tag, text)
	}
	return r
}

func asJSON(t *testing.T, profile Profile, r charging.Record) string {
	t.Helper()
	described, err := Describe(NewEncoder(origin, profile).AppendMessage(nil, &r))
	if err != nil {
		t.Fatal(err)
	}
	text, err := json.Marshal(described)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), `"`, "")
}

func TestTheAVPsOfAStart(t *testing.T) {
	want := strings.Join(strings.Fields(`{Session-Id:st.ims.example;7;9;512,Origin-Host:st.ims.example,Origin-Realm:ims.example,
		Destination-Realm:ims.example,Accounting-Record-Type:2,Accounting-Record-Number:0,Acct-Application-Id:3,
		Event-Timestamp:2026-02-02T02:40:03Z,Service-Context-Id:32260@3gpp.org,Service-Information:{
		Subscription-Id:[{Subscription-Id-Type:0,Subscription-Id-Data:468},{Subscription-Id-Type:2,Subscription-Id-Data:sip:acme@x}],
		IMS-Information:{Event-Type:{SIP-Method:INVITE},Role-Of-Node:0,Node-Functionality:6,User-Session-Id:in,Outgoing-Session-Id:out,
		Calling-Party-Address:tel:+1,Called-Party-Address:tel:+2,Called-Asserted-Identity:tel:+3,Carrier-Select-Routing-Information:123,
		Requested-Party-Address:tel:02,Time-Stamps:{SIP-Request-Timestamp:2026-02-02T02:40:00Z,SIP-Response-Timestamp:2026-02-02T02:40:02Z,
		SIP-Request-Timestamp-Fraction:100,SIP-Response-Timestamp-Fraction:200},Inter-Operator-Identifier:{Originating-IOI:o,Terminating-IOI:t},
		IMS-Charging-Identifier:icid,SDP-Session-Description:[v=0,s=b],
		SDP-Media-Component:[{SDP-Media-Name:m=audio1,SDP-Media-Description:a=x,SDP-Type:0},{SDP-Media-Name:m=audio2,SDP-Type:1}],From-Address:sip:f@x},
		MMTel-Information:{Supplementary-Service:[{MMTel-SService-Type:1},{MMTel-SService-Type:6,Number-Of-Diversions:1,Associated-Party-Address:tel:+4}]}},
		Ericsson-Service-Information:{MMT-Information:{Calling-Party-Address-Presentation-Status:1,From-Header-Presentation-Status:1,
		Called-Asserted-Identity-Presentation-Status:0}}}`), "")
	if got := strings.ReplaceAll(asJSON(t, Profile{}, sampleStart()), " ", ""); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestTheAVPsOfOtherRecords(t *testing.T) {
	vendors := Profile{Ericsson: EricssonCodes{7, 8}, ALU: ALUCodes{Extension: 1, SupplementaryService: 2, ServiceType: 3}}
	capture := with(charging.Record{Kind: charging.Capture, Marks: charging.MCID | charging.NotDisplayed}, charging.Header, "To: x")
	for want, got := range map[string]string{
		"Supplementary-Service-Identity:7,Supplementary-Service-Action:8}}},AVP-637-1:000000028000001c0000027d00000003800000100000027d00000020}": asJSON(t, vendors, sampleStart()),
		"Calling-Party-Address:unknown,Cause-Code:-302}": asJSON(t, Profile{}, charging.Record{Kind: charging.Event, Cause: -302}),
		"Calling-Party-Address-Presentation-Status:2":    asJSON(t, Profile{}, charging.Record{Kind: charging.Event}),
		"IMS-Information:{Role-Of-Node":                  asJSON(t, Profile{}, charging.Record{Kind: charging.Interim}),
		"IMS-Emergency-Indicator:1":                      asJSON(t, Profile{}, charging.Record{Kind: charging.Stop, Marks: charging.Emergency}),
		"Data:End-Reason: node_restarted},Cause-Code:3":  asJSON(t, Profile{}, with(charging.Record{Kind: charging.Stop, Cause: 3}, charging.Reason, charging.ReasonRestart)),
		"Accounting-Record-Type:1,":                      asJSON(t, Profile{}, capture),
		"Data:Not-Displayed: true},{Service-Specific-Data:To: x}]},MMTel-Information:{Supplementary-Service:{MMTel-SService-Type:14}}": asJSON(t, Profile{}, capture),
		"User-Session-Id:a?b?,": asJSON(t, Profile{}, with(charging.Record{Kind: charging.Stop}, charging.CallID, "a\xffb\x00")),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("there is no %s in %s", want, got)
		}
	}
}

func TestEveryOmissionTakesOutItsAVP(t *testing.T) {
	r := with(sampleStart(), charging.Reason, "why")
	r.Kind, r.Marks = charging.Event, r.Marks|charging.Emergency
	profile := Profile{Ericsson: EricssonCodes{7, 8}}
	whole := asJSON(t, profile, r)
	for _, name := range omittableNames() {
		profile.Omit = []Omission{Omission(name)}
		has := func(text string) bool {
			return strings.Contains(text, ","+name+":") || strings.Contains(text, "{"+name+":")
		}
		if less := asJSON(t, profile, r); !has(whole) || has(less) || strings.Contains(less, "{}") {
			t.Errorf("omitting %s gave %s", name, less)
		}
	}
}

// Relays such as freeDiameter drop a connection on a larger one, so it would block the spool.
func TestNoRequestReaches64KiB(t *testing.T) {
	long, sdp := strings.Repeat("x", 1024), strings.Repeat("m="+strings.Repeat("x", 29)+"\n", 256)
	call := with(with(charging.Record{Kind: charging.Event, Marks: 0xffff}, charging.CallerSDP, sdp), charging.CalleeSDP, sdp)
	capture := with(charging.Record{Kind: charging.Capture}, charging.Header, slices.Repeat([]string{long}, 40)...)
	for _, r := range []charging.Record{call, capture} {
		for tag := charging.PBX; tag <= charging.Route; tag++ {
			r = with(r, tag, long)
		}
		r = with(with(r, charging.Caller, long, long, long), charging.Callee, long, long, long)
		if message := NewEncoder(origin, Profile{}).AppendMessage(nil, &r); len(message) >= 1<<16 {
			t.Errorf("a request has %d bytes", len(message))
		}
	}
}

func TestDescribeRefusesWhatIsNoMessage(t *testing.T) {
	r := sampleStart()
	message := NewEncoder(origin, Profile{}).AppendMessage(nil, &r)
	for _, bad := range [][]byte{nil, message[:len(message)-4], bytes.Replace(message, []byte{0x40, 0, 0, 30}, []byte{0x40, 9, 0, 30}, 1)} {
		if _, err := Describe(bad); err == nil {
			t.Errorf("%x was described", bad)
		}
	}
}
