package pbx

import (
	"bytes"
	"cmp"
	"hash/maphash"
	"net/netip"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// maxEscaped is the length of the longest identity or series with every byte escaped.
const maxEscaped = 3 * maxURILength

// ByID returns the PBX with the id, or nil.
func (x *Index) ByID(id string) *Profile {
	for _, e := range x.tables[idKeys].find(maphash.String(seed, id)) {
		if e.pbx.ID == id {
			return e.pbx
		}
	}
	return nil
}

func family(addr netip.Addr) int {
	if addr.Is4() {
		return 0
	}
	return 1
}

// BySource returns the PBX that calls from an address, or nil. A source with
// the port wins, and then the smallest network.
func (x *Index) BySource(from netip.AddrPort) *Profile {
	addr := from.Addr().Unmap().WithZone("")
	for _, length := range x.networkLengths[family(addr)] {
		network := netip.PrefixFrom(addr, length).Masked()
		if network.IsSingleIP() {
			if p := x.bySourceKey(sourceKey{network, from.Port()}); p != nil {
				return p
			}
		}
		if p := x.bySourceKey(sourceKey{network: network}); p != nil {
			return p
		}
	}
	return nil
}

func (x *Index) bySourceKey(key sourceKey) *Profile {
	for _, e := range x.tables[sourceKeys].find(hashSource(key)) {
		if e.pbx.sources[e.item].sourceKey == key {
			return e.pbx
		}
	}
	return nil
}

// ByNumber returns the PBX with the most specific series that holds number, +
// and digits, or nil. That is the series with the fewest numbers of this
// length, then with the fewest in all, then of the PBX whose id sorts first.
func (x *Index) ByNumber(number []byte) *Profile {
	var d dialled
	if !d.parse(number) {
		return nil
	}
	var best *Profile
	var bestOfLength, bestTotal uint64
	x.eachHolder(&d, func(e entry) bool {
		ofLength, total := e.series().size(d.length)
		if best == nil || cmp.Or(cmp.Compare(ofLength, bestOfLength), cmp.Compare(total, bestTotal), cmp.Compare(e.pbx.ID, best.ID)) < 0 {
			best, bestOfLength, bestTotal = e.pbx, ofLength, total
		}
		return total > 1 // nothing beats the number itself
	})
	return best
}

// eachHolder visits the series that contain d until visit returns false.
func (x *Index) eachHolder(d *dialled, visit func(entry) bool) {
	for length := d.length; length >= 0; length-- {
		if !x.stemLengths.has(length) {
			continue
		}
		for _, e := range x.tables[stemKeys].find(hashStem(d.prefixes[length])) {
			if e.series().contains(d) && !visit(e) {
				return
			}
		}
	}
}

// ByURI returns the PBX that a URI names, or nil. The URI may be an
// international number, a main or route identity (by user and host alone), or
// a wildcarded identity as P-Profile-Key carries it (RFC 5002).
func (x *Index) ByURI(uri *parser.URI) *Profile {
	var buf [number.MaxLen]byte
	if digits, ok := number.Append(buf[:0], uri); ok {
		// An identity that is a number is among its PBX's series.
		if p := x.ByNumber(digits); p != nil {
			return p
		}
	}
	if len(uri.User)+len(uri.Host) > maxEscaped {
		return nil
	}
	var scratch [maxEscaped + 64]byte // an IPv6 address may grow when it is respelt
	if uri.IsSIP() {
		key := appendIdentityKey(scratch[:0], uri)
		for _, e := range x.tables[identityKeys].find(maphash.Bytes(seed, key)) {
			if e.pbx.identityKeyAt(e.item) == string(key) {
				return e.pbx
			}
		}
	} else if uri.Scheme != parser.SchemeTel {
		return nil
	}
	return x.byWildcard(parser.AppendUnescaped(scratch[:0], uri.User))
}

// byWildcard finds a simple shape by its meaning, and any other expression by
// its spelling. It overwrites user.
func (x *Index) byWildcard(user []byte) *Profile {
	open, end := bytes.IndexByte(user, '!'), bytes.LastIndexByte(user, '!')
	if open == end {
		return nil
	}
	text := user[:0]
	for i, c := range user {
		if c == ';' && i > end {
			break
		}
		if open < i && i < end || !number.IsSeparator(c) {
			text = append(text, c)
		}
	}
	var simple shape
	if simple.parse(text) {
		return x.byShape(&simple)
	}
	for _, e := range x.tables[spellingKeys].find(maphash.Bytes(seed, text)) {
		if string(e.pbx.spellings[e.item]) == string(text) {
			return e.pbx
		}
	}
	return nil
}

func (x *Index) byShape(s *shape) (found *Profile) {
	var lowest dialled
	s.lowest(&lowest)
	x.eachHolder(&lowest, func(e entry) bool {
		if s.equals(e.series(), &lowest) {
			found = e.pbx
		}
		return found == nil
	})
	return found
}

// ByDomain returns the only PBX whose own domain is the host of a SIP URI, or
// nil. The node's domain is no PBX's own. Ask only when ByURI finds nothing.
func (x *Index) ByDomain(uri *parser.URI) *Profile {
	var buf [maxHostLength + 1]byte
	if !uri.IsSIP() || len(uri.Host) > len(buf) {
		return nil
	}
	host := appendHost(buf[:0], uri.Host)
	if found := x.tables[domainKeys].find(maphash.Bytes(seed, host)); len(found) == 1 && bytes.Equal(found[0].pbx.Domain, host) {
		return found[0].pbx
	}
	return nil
}
