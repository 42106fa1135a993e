package yamlfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// maxCause bounds a message that quotes what the user wrote.
const maxCause = 400

// Error is one fault in a document. Whatever is unknown is left zero.
type Error struct {
	File  string
	Line  int
	Field string // a path such as routes[0].via[1]
	Cause string
	// UnknownKey is the key in Field that the fault is about, if it is such a one.
	UnknownKey string
}

// Error returns "file:line: field: cause", always on one line.
func (e Error) Error() string {
	place := e.File
	if e.Line > 0 {
		place = fmt.Sprintf("%s:%d", e.File, e.Line)
	}
	cause := []rune(e.Cause)
	if len(cause) > maxCause {
		cause = slices.Concat(cause[:maxCause/2], []rune("..."), cause[len(cause)-maxCause/2:])
	}
	parts := slices.DeleteFunc([]string{place, e.Field, string(cause)}, func(s string) bool { return s == "" })
	return strings.Map(func(r rune) rune {
		if IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, strings.Join(parts, ": "))
}

// Errors is every fault that was found.
type Errors []Error

// Error returns one line for each fault.
func (errs Errors) Error() string {
	lines := make([]string, len(errs))
	for i, e := range errs {
		lines[i] = e.Error()
	}
	return strings.Join(lines, "\n")
}

// Addf records a fault in a field whose place in a file is not known here.
func (errs *Errors) Addf(field, format string, args ...any) {
	*errs = append(*errs, Error{Field: field, Cause: fmt.Sprintf(format, args...)})
}

// Sort orders the faults of one file by line.
func (errs Errors) Sort() {
	slices.SortStableFunc(errs, func(a, b Error) int { return cmp.Compare(a.Line, b.Line) })
}

// Item returns the path of item i of the list at field.
func Item(field string, i int) string { return fmt.Sprintf("%s[%d]", field, i) }

// IsControl reports whether r is a control character or any kind of line break.
func IsControl(r rune) bool { return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' }

// Choose returns the position of text among names, in any letter case. The
// error names the nearest one.
func Choose(text string, names ...string) (int, error) {
	if i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, text) }); i >= 0 {
		return i, nil
	}
	name, _ := nearest(text, names)
	return 0, fmt.Errorf("%q is not one of %s; the nearest is %q", text, strings.Join(names, ", "), name)
}

// Nearest returns the name that is most like word.
func Nearest(word string, names []string) string {
	name, _ := nearest(word, names)
	return name
}

// nearest returns the name that is most like word, and whether it is so like
// it that word is probably a slip for it.
func nearest(word string, names []string) (best string, slip bool) {
	word = strings.ToLower(word[:min(len(word), maxKeyLength)])
	least := -1
	for _, name := range names {
		lower := strings.ToLower(name)
		d := editDistance(word, lower)
		if len(word) >= 3 && len(name) >= 3 && (strings.Contains(lower, word) || strings.Contains(word, lower)) {
			d = min(d, 2)
		}
		if least < 0 || d < least {
			best, least = name, d
		}
	}
	return best, least <= 2 && least < len(best)
}

// editDistance counts the insertions, deletions, changes and swaps of
// neighbours that turn a into b.
func editDistance(a, b string) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range len(b) {
			change := old[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, old[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
