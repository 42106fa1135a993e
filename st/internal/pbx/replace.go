package pbx

import "slices"

// rebuildShare says when a new index costs less than taking PBXs out of the
// old one: when more than one in so many go.
const rebuildShare = 4

// Replace is [Index.Without] for each of ids, which differ, and then
// [Index.With] for all of profiles at once. A profile whose id is in use must
// have it among ids. Only the outcome can conflict, so two PBXs may swap a series.
func (x *Index) Replace(ids []string, profiles []*Profile) (*Index, []Conflict) {
	next, conflicts := x.withoutAll(ids).add(profiles)
	if next != nil {
		for _, p := range profiles {
			p.inherit(x.ByID(p.ID))
		}
	}
	return next, conflicts
}

func (x *Index) withoutAll(ids []string) *Index {
	gone := map[*Profile]bool{}
	for _, id := range ids {
		if p := x.ByID(id); p != nil {
			gone[p] = true
		}
	}
	if len(gone) > x.count/rebuildShare {
		rest, _ := NewIndex(slices.DeleteFunc(slices.Collect(x.All()), func(p *Profile) bool { return gone[p] }))
		return rest // a part of an index has no conflicts
	}
	for p := range gone {
		x = x.Without(p.ID)
	}
	return x
}
