package pbx

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Limits on one PBX.
const (
	maxSeries         = 100_000
	maxSources        = 1024
	maxCallsPerSecond = 1_000_000
)

// An id goes into URLs, logs and metric labels as it is.
var validID = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._+@-]{0,63}$`)

type compiler struct {
	*Profile
	errs yamlfile.Errors
}

// Compile checks doc and returns its profile. Each error names its field. With
// errors, the profile holds only the parts that were right: it must serve no
// call, but NewIndex can still find its conflicts with other PBXs.
func Compile(doc *Document, nodeDomain string, services *Services) (*Profile, yamlfile.Errors) {
	c := compiler{Profile: &Profile{Blocked: doc.Blocked, Trusted: doc.Trusted, MCID: doc.MCID, CallsPerSecond: doc.CallsPerSecond, State: new(State)}}
	c.ID = c.id("id", doc.ID)
	c.Dynamic = c.choice("mode", doc.Mode, "static", "dynamic") != 0
	c.CallerIdentity = CallerIdentity(c.choice("caller_identity", doc.CallerIdentity, "replace", "reject", "trust"))
	if doc.CallsPerSecond < 0 || doc.CallsPerSecond > maxCallsPerSecond {
		c.errs.Addf("calls_per_second", "must be from 0 (no limit) to %d", maxCallsPerSecond)
	}
	c.domain(doc.Domain, nodeDomain)
	c.numbers(doc.Numbers)
	c.mainNumber(doc.MainNumber)
	c.Identity, c.identityKey, _ = c.identity("identity", doc.Identity, fromIdentity)
	c.sourceList(doc.Sources)
	c.ToPBX = c.headerRules("headers.to_pbx", doc.Headers.ToPBX)
	c.FromPBX = c.headerRules("headers.from_pbx", doc.Headers.FromPBX)
	c.routes(doc.Routes)
	c.orderSeries()
	c.services(doc, services)
	return c.Profile, c.errs
}

// ok records err, if any, against a field.
func (c *compiler) ok(field string, err error) bool {
	if err != nil {
		c.errs.Addf(field, "%v", err)
	}
	return err == nil
}

func (c *compiler) present(field string, length int) bool {
	if length == 0 {
		c.errs.Addf(field, "is required")
	}
	return length > 0
}

func (c *compiler) atMost(field string, length, limit int) bool {
	if length > limit {
		c.errs.Addf(field, "has %d items; the most is %d", length, limit)
	}
	return length <= limit
}

// choice returns the position of text among names, whose first is the default.
func (c *compiler) choice(field, text string, names ...string) int {
	i, err := yamlfile.Choose(cmp.Or(text, names[0]), names...)
	c.ok(field, err)
	return i
}

func (c *compiler) id(field, id string) string {
	if c.present(field, len(id)) && !validID.MatchString(id) {
		c.errs.Addf(field, "%q is not an id: use up to 64 ASCII letters, digits and . _ + @ -, starting with a letter or digit", id)
		return ""
	}
	return id
}

func (c *compiler) domain(own, node string) {
	c.Domain = []byte(node)
	if own == "" {
		return
	}
	if host, err := CleanHost(own); c.ok("domain", err) {
		c.Domain, c.ownDomain = []byte(host), !strings.EqualFold(host, node)
	}
}

func (c *compiler) numbers(texts []string) {
	if !c.atMost("numbers", len(texts), maxSeries) {
		return
	}
	c.series = make([]series, 0, len(texts)+1)
	for i, text := range texts {
		s, spelt, err := parseSeries(text)
		if err != nil {
			c.ok(yamlfile.Item("numbers", i), err)
			continue
		}
		s.origin = origin(i)
		c.series = append(c.series, s)
		if spelt != "" {
			c.spellings = append(c.spellings, spelling(spelt))
		}
	}
}

func (c *compiler) mainNumber(typed string) {
	if !c.present("main_number", len(typed)) {
		return
	}
	if clean, err := number.CleanE164(typed); c.ok("main_number", err) {
		c.MainNumber = []byte(clean)
		c.holdNumber(c.MainNumber, fromMainNumber)
	}
}

func (c *compiler) holdNumber(number []byte, from origin) {
	var d dialled
	if d.parse(number) {
		s := newRange(d.whole(), d.whole())
		s.origin = from
		c.series = append(c.series, s)
	}
}

// identity also returns the number that the identity is, if any, and makes the PBX hold it.
func (c *compiler) identity(field, text string, from origin) (bare []byte, key string, digits []byte) {
	var uri parser.URI
	if !c.present(field, len(text)) {
		return nil, "", nil
	}
	bare, err := parseSIPURI(&uri, text)
	if !c.ok(field, err) {
		return nil, "", nil
	}
	if isWildcarded(string(parser.AppendUnescaped(nil, uri.User))) {
		c.errs.Addf(field, "%q is wildcarded; the identity is one URI, and a series belongs under numbers", text)
		return nil, "", nil
	}
	if own, ok := number.Append(nil, &uri); ok {
		digits = own
		c.holdNumber(digits, from)
	}
	return bare, string(appendIdentityKey(nil, &uri)), digits
}

// orderSeries prepares the series for Owns. A series that the PBX repeats,
// as it often does its main number, is kept once.
func (c *compiler) orderSeries() {
	slices.SortFunc(c.series, func(a, b series) int {
		return cmp.Or(cmp.Compare(a.stem, b.stem), a.compare(&b), cmp.Compare(a.origin, b.origin))
	})
	c.series = slices.CompactFunc(c.series, func(a, b series) bool { return a.same(&b) })
	for _, s := range c.series {
		c.stemLengths.add(s.stem.length())
	}
	slices.Sort(c.spellings)
	c.spellings = slices.Compact(c.spellings)
}

func (c *compiler) sourceList(texts []string) {
	if !c.atMost("sources", len(texts), maxSources) {
		return
	}
	for i, text := range texts {
		key, err := parseSource(text)
		if c.ok(yamlfile.Item("sources", i), err) && !slices.ContainsFunc(c.sources, func(s source) bool { return s.sourceKey == key }) {
			c.sources = append(c.sources, source{key, i})
		}
	}
}

func (c *compiler) routes(docs []RouteDocument) {
	if !c.present("routes", len(docs)) || !c.atMost("routes", len(docs), MaxRoutes) {
		return
	}
	for i, doc := range docs {
		field := yamlfile.Item("routes", i)
		route := Route{ID: c.id(field+".id", doc.ID), Standby: doc.Standby, Blocked: doc.Blocked, State: new(RouteState)}
		if route.ID != "" && slices.ContainsFunc(c.Routes, func(r Route) bool { return r.ID == route.ID }) {
			c.errs.Addf(field+".id", "this PBX already has a route %q", route.ID)
		}
		if c.Dynamic {
			c.dynamicRoute(&route, &doc, field)
		} else {
			c.staticRoute(&route, &doc, field)
		}
		c.Routes = append(c.Routes, route)
	}
}

func (c *compiler) staticRoute(route *Route, doc *RouteDocument, field string) {
	if doc.Identity != "" {
		c.errs.Addf(field+".identity", "is for a PBX that registers; set mode: dynamic, or give the route a via instead")
		return
	}
	c.present(field+".via", len(doc.Via))
	for j, hop := range doc.Via {
		c.ok(yamlfile.Item(field+".via", j), route.Via.Collect(hop))
	}
}

func (c *compiler) dynamicRoute(route *Route, doc *RouteDocument, field string) {
	if len(doc.Via) > 0 {
		c.errs.Addf(field+".via", "is for a static PBX; a route of a dynamic one has the identity that it registers instead")
		return
	}
	_, key, digits := c.identity(field+".identity", doc.Identity, fromRoute(len(c.Routes)))
	for _, other := range c.Routes {
		if key != "" && other.identityKey == key || digits != nil && slices.Equal(other.number, digits) {
			c.errs.Addf(field+".identity", "route %q has the same identity", other.ID)
			return
		}
	}
	route.identityKey, route.number = key, digits
}
