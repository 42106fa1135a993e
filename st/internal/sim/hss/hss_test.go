package hss

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// The tests of package sh cover what a correct client meets; these cover the rest.

const acme = "sip:acme@ims.example"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func started(t *testing.T) *HSS {
	h := must(Start(Config{}))
	t.Cleanup(h.Stop)
	if err := h.AddPSI(acme, "sip:+46!.*!@ims.example", "sip:+468![0-9]{2}!@ims.example", "sip:+46800@ims.example"); err != nil {
		t.Fatal(err)
	}
	return h
}

func TestMostSpecificIdentityIsFound(t *testing.T) {
	h := started(t)
	for asked, want := range map[string]string{
		"sip:+46800@IMS.example;user=phone": "sip:+46800@ims.example",
		"sip:+46801@ims.example":            "sip:+468![0-9]{2}!@ims.example",
		"sip:+468011@ims.example":           "sip:+46!.*!@ims.example",
		"sip:+46801@imsXexample":            "",
		"sip:Acme@ims.example":              "",
	} {
		if id := h.identities.find(asked); (id == nil) != (want == "") || id != nil && id.uri != want {
			t.Errorf("%s found %+v", asked, id)
		}
	}
}

func TestProvisioningRefuses(t *testing.T) {
	h := started(t)
	for want, err := range map[string]error{
		"already provisioned": h.AddSet("sip:new@ims.example", acme),
		"not a SIP or tel":    h.AddPSI("+46"),
		"missing closing":     h.AddPSI("tel:+1!(!"),
		"has no set":          h.ExtendSet(acme, "tel:+1"),
		"not provisioned":     h.Remove("sip:new@ims.example"),
		"not XML":             h.Put(acme, "s", []byte("<a>")),
		"has no data":         h.Delete(acme, "s"),
	} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestWrongRequests(t *testing.T) {
	h := started(t)
	node := must(diameter.NewNode(diameter.Config{Identity: diameter.Identity{Host: "as.ims.example", Realm: "ims.example"}}))
	client := must(node.NewClient(diameter.ClientConfig{Application: sh, Peers: []diameter.Address{h.Address()}, AnswerTimeout: time.Minute}))
	node.Start()
	defer node.Close()
	repository, location := dataReference.Uint32(0), dataReference.Uint32(14)
	for _, c := range []struct {
		command diameter.Command
		avps    diameter.AVPs
		want    uint32
	}{
		{udr, nil, 5005},
		{udr, diameter.AVPs{repository}, 5005},
		{udr, diameter.AVPs{location}, 5102},
		{pur, diameter.AVPs{location, userData.Text("")}, 5103},
		{pur, diameter.AVPs{repository, userData.Text("<Sh-Data/>")}, 5100},
		{pur, diameter.AVPs{repository, userData.Text(repositoryXML("s", 0, nil))}, 5101},
		{snr, diameter.AVPs{repository, serviceIndication.Text("s")}, 5005},
		{snr, diameter.AVPs{location, subsReqType.Uint32(0)}, 5104},
		{pnr, nil, 3001},
	} {
		avps := append(append(common(), userIdentity.Group(publicIdentity.Text(acme))), c.avps...)
		if answer := must(client.Do(t.Context(), diameter.Request{Command: c.command, AVPs: avps})); answer.Result().Code != c.want {
			t.Errorf("command %d: got %s, want %d", c.command, answer.Outcome(), c.want)
		}
	}
}
