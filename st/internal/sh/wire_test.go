package sh

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// scripted is an HSS that answers every request with one document.
func scripted(t *testing.T, document string) (*diameter.Server, *server, chan *diameter.Message) {
	requests := make(chan *diameter.Message, 10)
	answer := func(r *diameter.Incoming) {
		requests <- r.Message
		r.Answer(diameter.Success, userData.Text(document))
	}
	h := must(diameter.Listen(netip.MustParseAddrPort("127.0.0.1:0"), diameter.ServerConfig{
		Identity: diameter.Identity{Host: "hss.home.example", Realm: "home.example"}, Application: application,
		Handlers: map[diameter.Command]diameter.Handler{306: answer, 307: answer, 308: answer},
	}))
	t.Cleanup(h.Close)
	return h, connect(t, "as1.ims.example", diameter.ClientConfig{}, h.Address()), requests
}

func outline(m *diameter.Message) string {
	var parts []string
	for _, v := range m.AVPs {
		parts = append(parts, fmt.Sprintf("%d%s", v.Code, map[uint8]string{0x40: "M", 0x80: "V", 0xC0: "VM"}[v.Flags]))
	}
	return strings.Join(parts, " ")
}

func repository(sequence, rest string) string {
	return "<Sh-Data xmlns:t='urn:test'><RepositoryData><ServiceIndication>pbx &amp; more</ServiceIndication><SequenceNumber>" +
		sequence + "</SequenceNumber>" + rest + "</RepositoryData></Sh-Data>"
}

func TestRequestsHaveTheAVPsOf29329(t *testing.T) {
	_, as, requests := scripted(t, repository("0", "<ServiceData><a/></ServiceData>"))
	const start = "263M 264M 296M 283M 260M 277M 700VM "
	ctx := patient(t)
	must(as.PullSet(ctx, User{Identity: inSeries, WildcardedIMPU: series}))
	want(t, outline(<-requests), start+"636V 703VM 708V")
	must(as.Pull(ctx, Key{User{Identity: inSeries, WildcardedPSI: series}, service}))
	want(t, outline(<-requests), start+"634V 704VM 703VM")
	_, _, err := as.Subscribe(ctx, acmeKey, time.Now())
	wantError(t, err, nil)
	want(t, outline(<-requests), start+"704VM 703VM 705VM 709V 710V")
	wantError(t, as.Delete(ctx, acmeKey, 65535), nil)
	pur := <-requests
	want(t, outline(pur), start+"703VM 702VM")
	want(t, pur.Text(userData), `<?xml version="1.0" encoding="UTF-8"?>`+"\n"+strings.Replace(repository("1", ""), " xmlns:t='urn:test'", "", 1))

	for _, key := range []Key{{Indication: service}, {User: acmeKey.User}, {User{acme, series, series}, service}} {
		if _, err := as.Pull(ctx, key); err == nil || len(requests) > 0 {
			t.Errorf("%+v was sent", key)
		}
	}
}

func TestRepositoryDocuments(t *testing.T) {
	for document, expected := range map[string]error{
		"<?xml version='1.0' encoding='ISO-8859-1'?>" + repository("\n 7 ", "<ServiceData>\n<t:doc>\xe5</t:doc>\n</ServiceData>") + "\x00": nil,

		"":                                ErrNoData,
		"<Sh-Data/>":                      ErrNoData,
		repository("0", ""):               ErrNoData,
		repository("0", "<ServiceData/>"): ErrNoData,
		repository("65536", ""):           ErrUnrecognized,
		repository("0", "<ServiceData>YmFzZTY0</ServiceData>"): ErrUnrecognized,
		"<!DOCTYPE a []>" + repository("0", ""):                ErrUnrecognized,
		"<html/>":                                              ErrUnrecognized,
	} {
		_, as, _ := scripted(t, document)
		data, err := as.Pull(patient(t), acmeKey)
		if !errors.Is(err, expected) || err == nil && (data.Sequence != 7 || !data.Content.Equal(content("å"))) {
			t.Errorf("%q: %+v, %v", document, data, err)
		}
	}
}

func TestWildcardInTheDocumentAlone(t *testing.T) {
	_, as, _ := scripted(t, `<Sh-Data><PublicIdentifiers><IMSPublicIdentity>`+acme+`</IMSPublicIdentity><MSISDN>46</MSISDN>
		<Extension><IdentityType>3</IdentityType><Extension><WildcardedIMPU>`+series+`</WildcardedIMPU></Extension></Extension>
		</PublicIdentifiers></Sh-Data>`)
	want(t, must(as.PullSet(patient(t), User{Identity: inSeries})),
		Set{User{Identity: inSeries, WildcardedIMPU: series}, []Identity{{acme, IMPU}, {series, WildcardedIMPU}}})
}

func TestAnswersToNotifications(t *testing.T) {
	h, as, _ := scripted(t, "")
	user, change := userIdentity.Group(publicIdentity.Text(acme)), userData.Text(repository("1", ""))
	for _, c := range []struct {
		avps  diameter.AVPs
		reply error
		want  string
	}{
		{diameter.AVPs{user, change, mandatory(628).Group()}, nil, "Result-Code 2001, read"},
		{diameter.AVPs{user, change}, ErrNotSubscribed, "Experimental-Result 5107, read"},
		{diameter.AVPs{user, change}, fmt.Errorf("pbx: %w", ErrUnrecognized), "Experimental-Result 5100, read"},
		{diameter.AVPs{user, change}, ErrUserUnknown, "Experimental-Result 5001, read"},
		{diameter.AVPs{user, change}, ErrTooMuchData, "Experimental-Result 5008, read"},
		{diameter.AVPs{user, change}, errors.New("other"), "Result-Code 5012, read"},
		{diameter.AVPs{user, userData.Text("<Sh-Data>")}, nil, "Experimental-Result 5100, unreadable"},
		{diameter.AVPs{user, userData.Text("<Sh-Data><Sh-IMS-Data/></Sh-Data>")}, nil, "Experimental-Result 5100, unreadable"},
		{diameter.AVPs{user, userData.Text(strings.Repeat("<a>", 99))}, nil, "Experimental-Result 5008, unreadable"},
		{diameter.AVPs{userIdentity.Group(mandatory(701).Text("46")), change}, nil, "Experimental-Result 5001"},
		{diameter.AVPs{user}, nil, "Result-Code 5005"},
		{diameter.AVPs{change}, nil, "Result-Code 5005"},
	} {
		as.reply.Store(&c.reply)
		answer := must(h.Do(patient(t), diameter.Identity{Host: "as1.ims.example", Realm: "ims.example"}, diameter.Request{Command: 309, AVPs: c.avps}))
		got := answer.Outcome()
		if len(as.notified) > 0 {
			got += map[bool]string{true: ", read", false: ", unreadable"}[(<-as.notified).Unreadable == nil]
		}
		want(t, got, c.want)
		if !strings.Contains(outline(answer.Message), "264M 296M 260M 277M") {
			t.Errorf("the PNA is %s", outline(answer.Message))
		}
	}
}
