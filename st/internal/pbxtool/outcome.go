package pbxtool

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// action is what a change does to a PBX.
type action string

const (
	created   action = "created"
	changed   action = "changed"
	deleted   action = "deleted"
	unchanged action = "unchanged"
)

// outcome is one PBX before and after a change. It is nil where it does not exist.
type outcome struct {
	ID          string       `json:"id"`
	Action      action       `json:"action"`
	Differences []difference `json:"differences,omitempty"`

	before, after *pbx.Document
}

// difference is the values that one field loses and gains. A default is no value.
type difference struct {
	Field   string   `json:"field"`
	Removed []string `json:"removed,omitempty"`
	Added   []string `json:"added,omitempty"`
}

func outcomeOf(id string, before, after *pbx.Document) outcome {
	o := outcome{ID: id, Action: changed, before: before, after: after}
	switch {
	case before == nil:
		o.Action, o.before = created, new(pbx.Document)
	case after == nil:
		o.Action, o.after = deleted, new(pbx.Document)
	case bytes.Equal(yamlfile.EncodeJSON(before), yamlfile.EncodeJSON(after)):
		o.Action = unchanged
	}
	return o
}

func (o *outcome) compare() (differences []difference) {
	var fields []difference
	positions := map[string]int{}
	fieldAt := func(path string) *difference {
		if _, ok := positions[path]; !ok {
			positions[path], fields = len(fields), append(fields, difference{Field: path})
		}
		return &fields[positions[path]]
	}
	for path, value := range yamlfile.Values(o.after) {
		f := fieldAt(path)
		f.Added = append(f.Added, value)
	}
	for path, value := range yamlfile.Values(o.before) {
		f := fieldAt(path)
		f.Removed = append(f.Removed, value)
	}
	for _, f := range fields {
		if slices.Equal(f.Removed, f.Added) {
			continue
		}
		// Of a list, only the items that come and go are shown, unless the order of the others changes.
		removed, keptBefore := divide(f.Removed, f.Added)
		added, keptAfter := divide(f.Added, f.Removed)
		if slices.Equal(keptBefore, keptAfter) {
			f.Removed, f.Added = removed, added
		}
		differences = append(differences, f)
	}
	return differences
}

// divide returns the items that other lacks, and those that it has.
func divide(items, other []string) (own, shared []string) {
	inOther := make(map[string]bool, len(other))
	for _, item := range other {
		inOther[item] = true
	}
	for _, item := range items {
		if inOther[item] {
			shared = append(shared, item)
		} else {
			own = append(own, item)
		}
	}
	return own, shared
}

// report prints the outcomes. In brief, a change that was made gets only its totals.
func (t *Tool) report(outcomes []outcome, brief bool) error {
	totals := map[action]int{created: 0, changed: 0, deleted: 0, unchanged: 0}
	for i := range outcomes {
		o := &outcomes[i]
		if totals[o.Action]++; o.Action != unchanged && (t.opts.DryRun || o.Action == changed && (t.opts.JSON || !brief)) {
			o.Differences = o.compare()
		}
	}
	if t.opts.JSON {
		return t.printJSON(struct {
			DryRun bool           `json:"dry_run"`
			Totals map[action]int `json:"totals"`
			PBXs   []outcome      `json:"pbxs"`
		}{t.opts.DryRun, totals, outcomes})
	}
	var text bytes.Buffer
	for _, o := range outcomes {
		if !brief || t.opts.DryRun && o.Action != unchanged {
			o.write(&text, t.opts.DryRun)
		}
	}
	if brief {
		fmt.Fprintf(&text, "%d created, %d changed, %d unchanged\n", totals[created], totals[changed], totals[unchanged])
	}
	if t.opts.DryRun {
		text.WriteString(dryRunNote)
	}
	return t.print(text.Bytes())
}

const dryRunNote = "dry run: nothing was changed\n"

func (o *outcome) write(text *bytes.Buffer, dryRun bool) {
	if dryRun && o.Action != unchanged {
		fmt.Fprintf(text, "%s: would be %s\n", printable(o.ID), o.Action)
	} else {
		fmt.Fprintf(text, "%s: %s\n", printable(o.ID), o.Action)
	}
	for _, d := range o.Differences {
		for _, value := range d.Removed {
			fmt.Fprintf(text, "  - %s: %s\n", d.Field, printable(value))
		}
		for _, value := range d.Added {
			fmt.Fprintf(text, "  + %s: %s\n", d.Field, printable(value))
		}
	}
}
