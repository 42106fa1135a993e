package pbx

import (
	"fmt"
	"testing"

	"github.com/trunkline-sip/trunkline/parser"
)

// registers makes a PBX dynamic, with a route for each identity.
func registers(identities ...string) func(*Document) {
	return func(d *Document) {
		d.Mode, d.Routes = "dynamic", nil
		for i, identity := range identities {
			d.Routes = append(d.Routes, RouteDocument{ID: fmt.Sprint("r", i), Identity: identity})
		}
	}
}

func dynamicProfile(t *testing.T, id string, n int, identities ...string) *Profile {
	doc := document(id, n)
	registers(identities...)(doc)
	return compile(t, doc)
}

func TestRouteIdentitiesAreIndexedAndUnique(t *testing.T) {
	a := dynamicProfile(t, "a", 1, "sip:east@x.example", "sip:+4612345@x.example", document("a", 1).Identity)
	index, conflicts := NewIndex([]*Profile{a})
	if conflicts != nil {
		t.Fatal(conflicts)
	}
	for text, route := range map[string]int{"sip:east@X.example;lr": 0, "tel:+46-12345": 1, string(a.Identity): 2} {
		var uri parser.URI
		if uri.Parse([]byte(text)) != nil || index.ByURI(&uri) != a || a.RouteOf(&uri) != &a.Routes[route] || index.Without("a").ByURI(&uri) != nil {
			t.Errorf("%s does not find route %d for just as long as it exists", text, route)
		}
	}
	for identity, holder := range map[string]string{
		"sip:east@x.example": "routes[0].identity", "sip:+4612345@y.example": "routes[1].identity", string(a.Identity): "identity",
	} {
		_, conflicts := index.With(dynamicProfile(t, "b", 2, "sip:own@x.example", identity))
		if len(conflicts) != 1 || conflicts[0].Field != "routes[1].identity" || conflicts[0].HolderField != holder {
			t.Errorf("%s: got %+v", identity, conflicts)
		}
	}
}

func TestRouteStateFollowsTheIdentity(t *testing.T) {
	old := dynamicProfile(t, "a", 1, "sip:east@x.example", "sip:west@x.example")
	next := dynamicProfile(t, "a", 1, "sip:west@x.example", "sip:north@x.example")
	index, _ := NewIndex([]*Profile{old})
	index.With(next)
	if north := next.Routes[1].State; next.Routes[0].State != old.Routes[1].State || north == old.Routes[0].State || north == old.Routes[1].State {
		t.Error("a registration went to a route with another identity")
	}
}
