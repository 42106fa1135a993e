package pbx

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"iter"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// maxSeriesPerStem bounds the work of one lookup. Ranges that do not overlap
// have at most ten to a stem for each length.
const maxSeriesPerStem = 256

// keyKind names one way to find a PBX.
type keyKind int

const (
	idKeys keyKind = iota
	identityKeys
	stemKeys
	sourceKeys
	spellingKeys
	domainKeys
	keyKinds
)

var seed = maphash.MakeSeed()

func hashStem(stem digitString) uint64 { return maphash.Comparable(seed, stem) }

func hashSource(key sourceKey) uint64 {
	type plain struct {
		addr       [16]byte
		bits, port uint16
	}
	return maphash.Comparable(seed, plain{key.network.Addr().As16(), uint16(key.network.Bits()), key.port})
}

// Index finds PBXs. It never changes, so any number of goroutines may read it,
// and its lookups do not allocate. The zero Index is empty.
type Index struct {
	tables [keyKinds]table
	count  int

	// The lengths worth probing. One that is no longer used costs only a probe.
	stemLengths    lengthSet
	networkLengths [2][]int // for IPv4 and IPv6, longest first
}

// Conflict says that two PBXs claim the same thing.
type Conflict struct {
	PBX, Holder        *Profile // the one that came later, and the one that has it
	Field, HolderField string   // where each of them wrote it
	Cause              string
}

// NewIndex returns the index of profiles, or else their conflicts.
func NewIndex(profiles []*Profile) (*Index, []Conflict) {
	return new(Index).add(profiles)
}

// With returns an index that has p in place of any PBX with its id, whose
// states p takes over, or else the conflicts. Its cost depends on the size of
// p, not on that of the index.
func (x *Index) With(p *Profile) (*Index, []Conflict) {
	next, conflicts := x.Without(p.ID).add([]*Profile{p})
	if next != nil {
		p.inherit(x.ByID(p.ID))
	}
	return next, conflicts
}

// Without returns an index that has no PBX with the id.
func (x *Index) Without(id string) *Index {
	p := x.ByID(id)
	if p == nil {
		return x
	}
	next := *x
	next.count--
	for kind := range keyKinds {
		next.tables[kind] = next.tables[kind].without(entriesOf(kind, []*Profile{p}), 0)
	}
	return &next
}

// Inherit makes the PBXs and routes of a newly loaded index share the states
// of those with the same ids in old. Call it before x is published.
func (x *Index) Inherit(old *Index) {
	for p := range x.All() {
		p.inherit(old.ByID(p.ID))
	}
}

// Len returns the number of PBXs.
func (x *Index) Len() int { return x.count }

// All yields every PBX, in no particular order.
func (x *Index) All() iter.Seq[*Profile] {
	return func(yield func(*Profile) bool) { x.tables[idKeys].each(yield) }
}

func (x *Index) add(profiles []*Profile) (*Index, []Conflict) {
	next := *x
	next.count += len(profiles)
	var conflicts []Conflict
	for kind := range keyKinds {
		entries := entriesOf(kind, profiles)
		if kind < spellingKeys { // a shared spelling is a shared series, and domains may be shared
			conflicts = x.appendConflicts(conflicts, kind, entries)
		}
		next.tables[kind] = next.tables[kind].with(entries, 0)
	}
	if len(conflicts) > 0 {
		slices.SortFunc(conflicts, func(a, b Conflict) int {
			return cmp.Or(cmp.Compare(a.PBX.ID, b.PBX.ID), cmp.Compare(a.Field, b.Field))
		})
		return nil, conflicts
	}
	for _, p := range profiles {
		next.stemLengths |= p.stemLengths
		for _, s := range p.sources {
			lengths := &next.networkLengths[family(s.network.Addr())]
			if !slices.Contains(*lengths, s.network.Bits()) {
				*lengths = append(slices.Clone(*lengths), s.network.Bits())
				slices.SortFunc(*lengths, func(a, b int) int { return b - a })
			}
		}
	}
	return &next, nil
}

// entriesOf returns the keys of one kind, ordered by hash and then as the profiles are.
func entriesOf(kind keyKind, profiles []*Profile) []entry {
	// Sorting these, which hold no pointer, spares the collector's write barrier.
	type key struct {
		hash      uint64
		pbx, item int32
	}
	var keys []key
	for i, p := range profiles {
		p.eachKey(kind, func(hash uint64, item int) { keys = append(keys, key{hash, int32(i), int32(item)}) })
	}
	slices.SortFunc(keys, func(a, b key) int {
		if a.hash != b.hash {
			return cmp.Compare(a.hash, b.hash)
		}
		return cmp.Or(cmp.Compare(a.pbx, b.pbx), cmp.Compare(a.item, b.item))
	})
	entries := make([]entry, len(keys))
	for i, k := range keys {
		entries[i] = entry{k.hash, profiles[k.pbx], int(k.item)}
	}
	return entries
}

func (p *Profile) eachKey(kind keyKind, add func(hash uint64, item int)) {
	switch {
	case kind == idKeys && p.ID != "":
		add(maphash.String(seed, p.ID), 0)
	case kind == identityKeys:
		for i := range 1 + len(p.Routes) {
			if key := p.identityKeyAt(i); key != "" && (i == 0 || key != p.identityKey) { // a route may register the main identity
				add(maphash.String(seed, key), i)
			}
		}
	case kind == domainKeys && p.ownDomain:
		add(maphash.Bytes(seed, p.Domain), 0)
	case kind == stemKeys:
		for i := range p.series {
			add(hashStem(p.series[i].stem), i)
		}
	case kind == spellingKeys:
		for i, text := range p.spellings {
			add(maphash.String(seed, string(text)), i)
		}
	case kind == sourceKeys:
		for i, s := range p.sources {
			add(hashSource(s.sourceKey), i)
		}
	}
}

// appendConflicts checks entries against the index and against each other.
func (x *Index) appendConflicts(conflicts []Conflict, kind keyKind, entries []entry) []Conflict {
	var holders []entry // of the current hash
	for i, e := range entries {
		if i == 0 || e.hash != entries[i-1].hash {
			holders = append(holders[:0], x.tables[kind].find(e.hash)...)
		}
		if j := slices.IndexFunc(holders, func(h entry) bool { return kind.same(e, h) }); j >= 0 {
			field, noun := kind.describe(e)
			holderField, _ := kind.describe(holders[j])
			cause := fmt.Sprintf("PBX %q has the same %s", holders[j].pbx.ID, noun)
			conflicts = append(conflicts, Conflict{e.pbx, holders[j].pbx, field, holderField, cause})
		} else if len(holders) >= maxSeriesPerStem {
			field, _ := kind.describe(e)
			holderField, _ := kind.describe(holders[0])
			cause := fmt.Sprintf("more than %d series vary after the same leading digits, among them one of PBX %q", maxSeriesPerStem, holders[0].pbx.ID)
			conflicts = append(conflicts, Conflict{e.pbx, holders[0].pbx, field, holderField, cause})
		} else {
			holders = append(holders, e)
		}
	}
	return conflicts
}

func (e entry) series() *series { return &e.pbx.series[e.item] }

func (kind keyKind) same(a, b entry) bool {
	switch kind {
	case idKeys:
		return a.pbx.ID == b.pbx.ID
	case identityKeys:
		return a.pbx.identityKeyAt(a.item) == b.pbx.identityKeyAt(b.item)
	case sourceKeys:
		return a.pbx.sources[a.item].sourceKey == b.pbx.sources[b.item].sourceKey
	default:
		return a.series().same(b.series())
	}
}

// describe returns the field that an entry came from, and what to call it.
func (kind keyKind) describe(e entry) (field, noun string) {
	switch {
	case kind == idKeys:
		return "id", "id"
	case kind == identityKeys && e.item > 0:
		return routeIdentityField(e.item - 1), "identity"
	case kind == identityKeys:
		return "identity", "identity"
	case kind == sourceKeys:
		return yamlfile.Item("sources", e.pbx.sources[e.item].item), "source"
	case e.series().tail == nil && e.series().first == e.series().last:
		return e.series().origin.field(), "number"
	default:
		return e.series().origin.field(), "series"
	}
}
