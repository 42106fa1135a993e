package hss

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// identity is a provisioned public identity.
type identity struct {
	uri     string
	set     *set           // nil for a PSI
	pattern *regexp.Regexp // of what follows the literal start; nil unless wildcarded
	data    map[string]repository
	// subscriptions has each one's end, which is zero for none.
	subscriptions map[subscription]time.Time
}

type set struct{ members []*identity }

type repository struct {
	sequence    int
	serviceData string
}

type subscription struct {
	server     diameter.Identity
	indication string // empty for the implicit registration set
}

// identityType is that of TS 29.328 table D.1.
func (id *identity) identityType() int {
	switch {
	case id.set != nil && id.pattern == nil:
		return 0
	case id.pattern == nil:
		return 1
	case id.set == nil:
		return 2
	}
	return 3
}

// directory finds identities by their canonical form.
type directory struct {
	exact    map[string]*identity
	byPrefix map[string][]*identity    // the wildcarded ones
	patterns map[string]*regexp.Regexp // shared, as many series have the same
}

func newDirectory() directory {
	return directory{map[string]*identity{}, map[string][]*identity{}, map[string]*regexp.Regexp{}}
}

// canonical drops a SIP URI's parameters, and puts its host in lower case (TS 23.003 §13.4).
func canonical(uri string) string {
	at := strings.LastIndexByte(uri, '@')
	if at < 0 {
		return uri
	}
	host, _, _ := strings.Cut(uri[at:], ";")
	return uri[:at] + strings.ToLower(host)
}

// cutWildcard splits at the outermost exclamation marks (TS 23.003 §13.5).
func cutWildcard(key string) (prefix, expression string, ok bool) {
	first, last := strings.IndexByte(key, '!'), strings.LastIndexByte(key, '!')
	if first == last {
		return "", "", false
	}
	return key[:first], "^(" + key[first+1:last] + ")" + regexp.QuoteMeta(key[last+1:]) + "$", true
}

// prepare returns new identities, unless one of them is wrong or is there already.
func (d *directory) prepare(uris []string) (all []*identity, err error) {
	seen := map[string]bool{}
	for _, uri := range uris {
		id, key := &identity{uri: uri}, canonical(uri)
		switch scheme, _, _ := strings.Cut(uri, ":"); {
		case scheme != "sip" && scheme != "sips" && scheme != "tel":
			return nil, fmt.Errorf("%q is not a SIP or tel URI", uri)
		case seen[key] || d.exact[key] != nil:
			return nil, fmt.Errorf("%q is already provisioned", uri)
		}
		if _, expression, ok := cutWildcard(key); ok {
			if id.pattern = d.patterns[expression]; id.pattern == nil {
				if id.pattern, err = regexp.Compile(expression); err != nil {
					return nil, fmt.Errorf("%q: %w", uri, err)
				}
				d.patterns[expression] = id.pattern
			}
		}
		seen[key], all = true, append(all, id)
	}
	return all, nil
}

func (d *directory) add(id *identity) {
	key := canonical(id.uri)
	d.exact[key] = id
	if prefix, _, ok := cutWildcard(key); ok {
		d.byPrefix[prefix] = append(d.byPrefix[prefix], id)
	}
}

func (d *directory) remove(id *identity) {
	key := canonical(id.uri)
	delete(d.exact, key)
	if prefix, _, ok := cutWildcard(key); ok {
		d.byPrefix[prefix] = without(d.byPrefix[prefix], id)
	}
}

func without(list []*identity, id *identity) []*identity {
	return slices.DeleteFunc(list, func(other *identity) bool { return other == id })
}

// maxPrefix bounds the search for a wildcarded identity.
const maxPrefix = 256

// find prefers a distinct identity, and then the wildcarded one with the longest literal start.
func (d *directory) find(uri string) *identity {
	key := canonical(uri)
	if id := d.exact[key]; id != nil {
		return id
	}
	for n := min(len(key), maxPrefix); n > 0; n-- {
		for _, id := range d.byPrefix[key[:n]] {
			if id.pattern.MatchString(key[n:]) {
				return id
			}
		}
	}
	return nil
}
