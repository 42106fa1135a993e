package numbering

import "github.com/trunkline-sip/trunkline/st/internal/number"

// Numbers is a set of telephone numbers, spelt as number.Append spells them.
type Numbers map[string]struct{}

// Has reports whether exactly this number is in the set. It does not allocate.
func (n Numbers) Has(number []byte) bool {
	_, ok := n[string(number)]
	return ok
}

// Collect adds a number as a person typed it.
func (n *Numbers) Collect(typed string) error {
	clean, err := number.Clean(typed)
	if err != nil {
		return err
	}
	if *n == nil {
		*n = Numbers{}
	}
	(*n)[clean] = struct{}{}
	return nil
}
