package match

import (
	"cmp"
	"slices"
	"sort"
	"strings"
)

// Range is written as its first and last prefix, of one length, with two dots between them:
// +46900..+46949. It holds every text that starts with either, or with a prefix between them.
type Range string

const rangeMark = ".."

// NewRange joins two ends. It returns false if they differ in length or are out of order.
func NewRange(first, last string) (Range, bool) {
	return Range(first + rangeMark + last), len(first) == len(last) && first <= last
}

func (r Range) width() int    { return (len(r) - len(rangeMark)) / 2 }
func (r Range) first() string { return string(r[:r.width()]) }
func (r Range) last() string  { return string(r[len(r)-r.width():]) }

// Stem returns the longest prefix that all texts in the range share.
func (r Range) Stem() string { return r.first()[:sharedLength(r.first(), r.last())] }

// Ranges finds a range that holds a text.
type Ranges struct {
	// byWidth has a list for each length of prefix, in which both ends ascend.
	byWidth [][]Range
}

// NewRanges indexes ranges, which may overlap.
func NewRanges(ranges []Range) *Ranges {
	if len(ranges) == 0 {
		return nil
	}
	ranges = slices.Clone(ranges)
	slices.SortFunc(ranges, func(a, b Range) int {
		return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a.first(), b.first()))
	})
	var byWidth [][]Range
	for i, r := range ranges {
		if i == 0 || len(r) != len(ranges[i-1]) {
			byWidth = append(byWidth, []Range{r})
		} else if kept := &byWidth[len(byWidth)-1]; r.last() > (*kept)[len(*kept)-1].last() {
			*kept = append(*kept, r)
		}
	}
	return &Ranges{byWidth}
}

// Find returns a range that holds text.
func (r *Ranges) Find(text []byte) (Range, bool) {
	if r == nil {
		return "", false
	}
	for _, ranges := range r.byWidth {
		width := ranges[0].width()
		if width > len(text) {
			break
		}
		start := text[:width]
		i := sort.Search(len(ranges), func(i int) bool { return ranges[i].last() >= string(start) })
		if i < len(ranges) && ranges[i].first() <= string(start) {
			return ranges[i], true
		}
	}
	return "", false
}
