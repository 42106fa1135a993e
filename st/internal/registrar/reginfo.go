package registrar

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
)

const reginfoNamespace = "urn:ietf:params:xml:ns:reginfo"

// claim is how strongly a contact's event says that an identity registered it
// itself. The S-CSCF lists a contact under every identity of the implicit
// registration set, with "created" where it is implicit (TS 24.229 §5.4.2.1.2).
type claim uint8

const (
	implicit claim = iota
	unstated
	explicit
)

var claims = map[string]claim{"created": implicit, "registered": explicit, "refreshed": unstated, "shortened": unstated}

// listing is a contact with the identities that it is listed under.
type listing struct {
	pbx.Binding
	lasts   uint32
	routes  []*pbx.Route // those with the strongest claim
	best    claim
	foreign bool // an identity that is no route's has registered it
}

// restore takes the registrations of a PBX from a NOTIFY, if one came.
func restore(profile *pbx.Profile, text []byte, at time.Time) error {
	if text == nil {
		return errNoNotify
	}
	root, err := readReginfo(text)
	if err != nil {
		return err
	}
	edits := map[*pbx.Route]*edit{}
	for _, l := range listings(profile, root) {
		for _, r := range l.owners() {
			if edits[r] == nil {
				edits[r] = newEdit(r, at)
			}
			edits[r].put(l.Binding, l.lasts) // those past the limit are left out
		}
	}
	for _, e := range edits {
		e.publish()
	}
	return nil
}

func readReginfo(text []byte) (*safexml.Element, error) {
	var notify parser.Message
	_ = notify.Parse(text) // it parsed on the loop
	var body []byte
	err := notify.Parts(func(part parser.Part) {
		if parser.EqualFold(part.Type, "application/reginfo+xml") {
			body = part.Content
		}
	})
	if err != nil || body == nil {
		return nil, errors.New("the NOTIFY has no application/reginfo+xml body")
	}
	root, err := safexml.Parse(body, safexml.Limits{Bytes: parser.MaxMessage})
	if err != nil {
		return nil, fmt.Errorf("the body of the NOTIFY: %w", err)
	}
	if !root.Is(reginfoNamespace, "reginfo") {
		return nil, errors.New("the body of the NOTIFY is no reginfo document")
	}
	return root, nil
}

// listings returns the active contacts of a document (RFC 3680 §5.1).
func listings(profile *pbx.Profile, root *safexml.Element) (all []*listing) {
	known := map[[3]string]*listing{}
	for registration := range root.All("registration") {
		var aor parser.URI
		if !isActive(registration) || aor.Parse([]byte(attr(registration, "aor"))) != nil {
			continue
		}
		route := profile.RouteOf(&aor)
		for contact := range registration.All("contact") {
			l := readListing(contact)
			if l == nil {
				continue
			}
			key := [...]string{string(l.URI.Text), l.Instance, l.RegID}
			if known[key] == nil {
				known[key], all = l, append(all, l)
			}
			known[key].note(route, claims[attr(contact, "event")])
		}
	}
	return all
}

func readListing(contact *safexml.Element) *listing {
	b, ok := newBinding([]byte(contact.Child("uri").Value()), func(yield func(name, value []byte) bool) {
		for param := range contact.All("unknown-param") {
			if !yield([]byte(attr(param, "name")), []byte(param.Value())) {
				return
			}
		}
	})
	lasts, stated := parser.ParseUint([]byte(attr(contact, "expires")))
	if !stated {
		lasts = defaultExpires
	}
	if !ok || !isActive(contact) || lasts == 0 {
		return nil
	}
	return &listing{Binding: b, lasts: lasts}
}

func (l *listing) note(route *pbx.Route, c claim) {
	switch {
	case route == nil:
		l.foreign = l.foreign || c == explicit
	case c > l.best:
		l.best, l.routes = c, []*pbx.Route{route}
	case c == l.best && !slices.Contains(l.routes, route):
		l.routes = append(l.routes, route)
	}
}

// owners returns the routes to give the contact to. Where the document leaves
// the owner open, that is all who might be, unless one of them is blocked.
func (l *listing) owners() []*pbx.Route {
	if l.foreign && l.best == implicit {
		return nil
	}
	if l.Guessed = len(l.routes) > 1; l.Guessed && slices.ContainsFunc(l.routes, func(r *pbx.Route) bool { return r.Blocked }) {
		return nil
	}
	return l.routes
}

func attr(e *safexml.Element, name string) string {
	value, _ := e.Attr("", name)
	return strings.TrimSpace(value)
}

func isActive(e *safexml.Element) bool {
	return e.Name.Space == reginfoNamespace && attr(e, "state") == "active"
}
