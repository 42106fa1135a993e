package demo

import (
	"fmt"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

const (
	// span is the room for the lanes of a ladder that fits 80 columns.
	span = 64
	// leastGap has room for two names side by side.
	leastGap = 14
	// arrowRoom is what an arrow needs besides its label.
	arrowRoom = 7
	// margin has room for half of the first lane's name.
	margin = 8
	// nodeLane has the caller on its left, and everyone else on its right.
	nodeLane = 1
)

// ladder is a sequence diagram of the messages between a node and its peers.
type ladder struct {
	lanes []string
	rungs []rung
}

type rung struct {
	from, to int
	label    string
}

func (l *ladder) add(peer string, m *sim.LiveMessage, sent bool) {
	if l.lanes == nil {
		l.lanes = []string{peer, "Trunkline"}
	} else if !slices.Contains(l.lanes, peer) {
		l.lanes = append(l.lanes, peer)
	}
	r := rung{nodeLane, slices.Index(l.lanes, peer), m.Method}
	if sent {
		r.from, r.to = r.to, r.from
	}
	if m.Method == "" {
		r.label = fmt.Sprintf("%d %s", m.Status, m.Status.Text())
	}
	l.rungs = append(l.rungs, r)
}

func (l *ladder) String() string {
	var text strings.Builder
	write := func(row []rune) { text.WriteString(strings.TrimRight(string(row), " ") + "\n") }
	columns := l.columns()
	heading := blankRow(columns)
	for lane, name := range l.lanes {
		centre(heading, columns[lane], name)
	}
	write(heading)
	for _, r := range l.rungs {
		write(r.draw(columns))
	}
	return text.String()
}

// columns returns where each lane is. Up to three are evenly spaced; more get only the room that they need.
func (l *ladder) columns() []int {
	columns := []int{margin}
	for lane := range len(l.lanes) - 1 {
		gap := leastGap
		if len(l.lanes) <= 3 {
			gap = span / 2
		}
		for _, r := range l.rungs {
			if min(r.from, r.to) == lane {
				gap = max(gap, len(r.label)+arrowRoom)
			}
		}
		columns = append(columns, columns[lane]+gap)
	}
	return columns
}

func (r rung) draw(columns []int) []rune {
	row, first := blankRow(columns), min(r.from, r.to)
	left, right := columns[first], columns[max(r.from, r.to)]
	for _, x := range columns {
		row[x] = '│'
	}
	for x := left + 1; x < right; x++ {
		row[x] = '─'
	}
	if r.from < r.to {
		row[left], row[right-1] = '├', '>'
	} else {
		row[left+1], row[right] = '<', '┤'
	}
	centre(row, (left+columns[first+1]+1)/2, " "+r.label+" ")
	return row
}

func blankRow(columns []int) []rune { return slices.Repeat([]rune{' '}, slices.Max(columns)+margin) }

func centre(row []rune, at int, text string) {
	runes := []rune(text)
	copy(row[max(0, at-len(runes)/2):], runes)
}
