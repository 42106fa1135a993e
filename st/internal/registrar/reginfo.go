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

// borrowTime is how many seconds a NOTIFY alone keeps a contact. The node that
// gets the PBX's REGISTER requests may be another, and then no end is ever told.
const borrowTime = 600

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
	claims  map[*pbx.Route]claim
	best    claim
	foreign bool // an identity that is no route's has registered it
}

// restore replaces the registrations of a PBX with those of a NOTIFY, if one came.
func restore(profile *pbx.Profile, text []byte, at time.Time) error {
	if text == nil {
		return errNoNotify
	}
	root, err := readReginfo(text)
	if err != nil {
		return err
	}
	edits := make([]*edit, len(profile.Routes))
	for i := range edits {
		edits[i] = newEdit(&profile.Routes[i], at)
	}
	listed := map[*edit][]pbx.Binding{}
	for _, l := range listings(profile, root) {
		for _, e := range l.owners(edits) {
			if len(listed[e]) < maxContacts { // those past the limit are left out
				listed[e] = append(listed[e], l.bindingFor(e))
			}
		}
	}
	for _, e := range edits {
		if attr(root, "state") != "partial" { // RFC 3680 §5.1
			e.remove(func(b *pbx.Binding) bool { return indexOf(listed[e], b) < 0 })
		}
		for _, b := range listed[e] {
			e.put(b, b.Expires.Sub(at))
		}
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
	return &listing{Binding: b, lasts: lasts, claims: map[*pbx.Route]claim{}}
}

func (l *listing) note(route *pbx.Route, c claim) {
	if route == nil {
		l.foreign = l.foreign || c == explicit
		return
	}
	l.claims[route], l.best = max(l.claims[route], c), max(l.best, c)
}

// owners returns the routes to give the contact to. One that is known to have it
// keeps it, unless the document says that it has it only through another. Where the
// owner is left open, that is all who might be, unless one of them is blocked.
func (l *listing) owners(all []*edit) []*edit {
	var certain, likely []*edit
	for _, e := range all {
		c, isListed := l.claims[e.route]
		if i := indexOf(e.Bindings, &l.Binding); i >= 0 && !e.Bindings[i].Guessed && (c > implicit || l.best == implicit) {
			certain = append(certain, e)
		} else if isListed && c == l.best {
			likely = append(likely, e)
		}
	}
	switch {
	case len(certain) > 0 && l.best == explicit:
		return append(certain, likely...)
	case len(certain) > 0 || l.foreign && l.best == implicit:
		return certain
	}
	if l.Guessed = len(likely) > 1; l.Guessed && slices.ContainsFunc(likely, func(e *edit) bool { return e.route.Blocked }) {
		return nil
	}
	return likely
}

// bindingFor returns the contact with its expiry, and with what a REGISTER has told the route of it.
func (l *listing) bindingFor(e *edit) pbx.Binding {
	b, limit := l.Binding, seconds(borrowTime)
	if i := indexOf(e.Bindings, &b); i >= 0 {
		known := &e.Bindings[i]
		limit = max(limit, known.Expires.Sub(e.at))
		if b.Preference == nil { // an S-CSCF need not list the parameters
			b.Instance, b.RegID, b.Preference = known.Instance, known.RegID, known.Preference
		}
	}
	b.Expires = e.at.Add(min(seconds(l.lasts), limit))
	return b
}

func attr(e *safexml.Element, name string) string {
	value, _ := e.Attr("", name)
	return strings.TrimSpace(value)
}

func isActive(e *safexml.Element) bool {
	return e.Name.Space == reginfoNamespace && attr(e, "state") == "active"
}
