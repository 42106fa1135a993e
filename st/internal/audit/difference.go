package audit

import (
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// maxValues bounds what is shown of one list.
const maxValues = 100

// Difference is the values that a field lost and gained. A list shows only
// the items that came or went, unless all that changed is their order.
type Difference struct {
	Field string   `json:"field"`
	From  []string `json:"from,omitempty"`
	To    []string `json:"to,omitempty"`
	// Omitted counts the values past maxValues.
	Omitted int `json:"omitted,omitempty"`
}

func differences(before, after *pbx.Document) []Difference {
	var all []Difference
	position := map[string]int{}
	of := func(field string) *Difference {
		if _, known := position[field]; !known {
			position[field], all = len(all), append(all, Difference{Field: field})
		}
		return &all[position[field]]
	}
	for field, text := range yamlfile.Values(before) {
		d := of(field)
		d.From = append(d.From, text)
	}
	for field, text := range yamlfile.Values(after) {
		d := of(field)
		d.To = append(d.To, text)
	}
	all = slices.DeleteFunc(all, func(d Difference) bool { return slices.Equal(d.From, d.To) })
	for i := range all {
		all[i].abridge()
	}
	return all
}

func (d *Difference) abridge() {
	if lost, gained := except(d.From, d.To), except(d.To, d.From); len(lost)+len(gained) > 0 {
		d.From, d.To = lost, gained
	}
	d.Omitted = max(len(d.From)-maxValues, 0) + max(len(d.To)-maxValues, 0)
	d.From, d.To = d.From[:min(len(d.From), maxValues)], d.To[:min(len(d.To), maxValues)]
	if strings.HasPrefix(d.Field, "headers.") { // a header that is added may carry a password
		for _, values := range [][]string{d.From, d.To} {
			for i := range values {
				values[i], _, _ = strings.Cut(values[i], ":")
			}
		}
	}
}

func except(values, others []string) []string {
	unwanted := make(map[string]bool, len(others))
	for _, text := range others {
		unwanted[text] = true
	}
	return slices.DeleteFunc(slices.Clone(values), func(text string) bool { return unwanted[text] })
}
