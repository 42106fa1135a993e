package demo

import (
	"fmt"
	"slices"
	"strings"

	drawing "github.com/trunkline-sip/trunkline/st/internal/ladder"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
)

const (
	// span is the room for the lanes of a ladder that fits 80 columns.
	span = 64
	// leastGap has room for two names side by side.
	leastGap = 14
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
	lanes := l.columns()
	rows := []string{lanes.Heading(l.lanes...)}
	for _, r := range l.rungs {
		rows = append(rows, lanes.Arrow(r.from, r.to, r.label))
	}
	return strings.Join(rows, "\n") + "\n"
}

// columns returns where each lane is. Up to three are evenly spaced; more get only the room that they need.
func (l *ladder) columns() drawing.Lanes {
	columns := drawing.Lanes{drawing.Margin}
	for lane := range len(l.lanes) - 1 {
		gap := leastGap
		if len(l.lanes) <= 3 {
			gap = span / 2
		}
		for _, r := range l.rungs {
			if min(r.from, r.to) == lane {
				gap = max(gap, len(r.label)+drawing.ArrowRoom)
			}
		}
		columns = append(columns, columns[lane]+gap)
	}
	return columns
}
