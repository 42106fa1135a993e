package load

import (
	"fmt"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// MaxPBXs is the most PBXs that calls can be spread over.
const MaxPBXs = 100_000

const (
	// calledPrefix is what a spread call replaces, by a + and as many digits:
	// one for the series, and the rest for the PBX.
	calledPrefix = "+468719"
	calledSeries = 3
)

// Series returns ten series for PBX n. Spread calls go to the wildcarded ones, and the last is a single number.
func Series(n int) (series []string) {
	for i := range calledSeries {
		series = append(series, fmt.Sprintf("+%d%05d!.*!", 1+i, n))
	}
	for i := range 4 {
		series = append(series, fmt.Sprintf("+7%05d%d000..+7%05[1]d%[2]d499", n, i))
	}
	for i := range 3 {
		series = append(series, fmt.Sprintf("+8%05d%d000", n, i))
	}
	return series
}

// spreadOver makes the template call one of so many PBXs, chosen by the call's token.
func (t *template) spreadOver(pbxs int) {
	t.pbxs = pbxs
	for i := range len(t.text) {
		if strings.HasPrefix(t.text[i:], calledPrefix) {
			t.called = append(t.called, i+1)
		}
	}
}

func (t *template) writeCalled(message []byte, id *token) {
	choice := xxhash.Sum64(id[:])
	number := (1+choice%calledSeries)*MaxPBXs + choice/calledSeries%uint64(t.pbxs)
	var digits [len(calledPrefix) - 1]byte
	for i := len(digits) - 1; i >= 0; i-- {
		digits[i], number = '0'+byte(number%10), number/10
	}
	for _, at := range t.called {
		copy(message[at:], digits[:])
	}
}
