// Package ladder draws sequence diagrams as text, a row at a time. What it is
// given to write cannot move a terminal's cursor or change its state.
package ladder

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/trunkline-sip/trunkline/st/internal/terminal"
)

const (
	// ArrowRoom is what an arrow needs besides its label.
	ArrowRoom = 7
	// Margin has room for half of a lane's name.
	Margin = 8
	// noteWidth is where a note is wrapped.
	noteWidth = 52
)

// Lanes holds the column of each lane, from left to right.
type Lanes []int

// Heading returns the row of the lanes' names.
func (l Lanes) Heading(names ...string) string {
	row := l.blank()
	for lane, name := range names {
		centre(row, l[lane], []rune(terminal.Escape(name)))
	}
	return finish(row)
}

// Arrow returns the row of a message. A label is cut to fit beside the left of its two lanes.
func (l Lanes) Arrow(from, to int, label string) string {
	row, first := l.posts(), min(from, to)
	left, right := l[first], l[max(from, to)]
	for x := left + 1; x < right; x++ {
		row[x] = '─'
	}
	if from < to {
		row[left], row[right-1] = '├', '>'
	} else {
		row[left+1], row[right] = '<', '┤'
	}
	text := []rune(terminal.Escape(label))
	if room := l[first+1] - left - ArrowRoom; len(text) > room {
		text = append(text[:room-1], '…')
	}
	centre(row, (left+l[first+1]+1)/2, slices.Concat([]rune{' '}, text, []rune{' '}))
	return finish(row)
}

// Note returns the rows of a remark, which stands to the right of a lane and hides those beyond.
func (l Lanes) Note(lane int, remark string) (rows []string) {
	start := string(l.posts()[:l[lane]])
	row, width := start+"•", 0
	for word := range strings.FieldsSeq(terminal.Escape(remark)) {
		length := 1 + utf8.RuneCountInString(word)
		if width > 0 && width+length > noteWidth {
			rows, row, width = append(rows, row), start+"│  ", 2
		}
		row, width = row+" "+word, width+length
	}
	return append(rows, row)
}

func (l Lanes) blank() []rune { return slices.Repeat([]rune{' '}, slices.Max(l)+Margin) }

func (l Lanes) posts() []rune {
	row := l.blank()
	for _, x := range l {
		row[x] = '│'
	}
	return row
}

func centre(row []rune, at int, text []rune) { copy(row[max(0, at-len(text)/2):], text) }

func finish(row []rune) string { return strings.TrimRight(string(row), " ") }
