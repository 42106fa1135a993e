package yamlfile

import (
	"slices"
	"testing"
)

func TestUnquotedColonInAListBetweenBraces(t *testing.T) {
	var got struct {
		Route struct {
			Via []string `yaml:"via"`
		} `yaml:"route"`
	}
	want := []string{"sip:192.0.2.1:5060;lr", "tel:+468", "00:00-01:00"}
	docs, errs := Parse("a.yaml", []byte("route: {via: [sip:192.0.2.1:5060;lr, tel:+468, 00:00-01:00]}\n---\nroute: {via: [sip: host]}"))
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	if docs[0].Decode(&got, 1); len(docs[0].Errors()) > 0 || !slices.Equal(got.Route.Via, want) {
		t.Errorf("got %q with %v, want %q", got.Route.Via, docs[0].Errors(), want)
	}
	if docs[1].Decode(&got, 1); len(docs[1].Errors()) != 1 {
		t.Errorf("a key with a space after its colon gave %v, want one error", docs[1].Errors())
	}
}
