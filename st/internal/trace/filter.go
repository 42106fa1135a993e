package trace

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/number"
)

// Filter picks calls. The zero Filter picks all. Matching does not allocate.
type Filter struct {
	pbxs   map[string]bool
	number []byte
	prefix bool

	full atomic.Bool // its session takes no more calls
}

// ErrNumber is in the error for a number that makes no filter.
var ErrNumber = errors.New("number")

// NewFilter returns the filter for the calls of a PBX that have a number as a
// party. Either may be empty. A number that ends in * is a prefix.
func NewFilter(pbx, typed string) (*Filter, error) {
	f := new(Filter)
	if pbx != "" {
		f.pbxs = map[string]bool{pbx: true}
	}
	if typed == "" {
		return f, nil
	}
	digits, prefix := strings.CutSuffix(strings.TrimPrefix(strings.TrimSpace(typed), "tel:"), "*")
	clean, err := number.Clean(digits)
	if err != nil {
		return nil, fmt.Errorf("%w: %w; write a number such as +46 8 719 01 23, or a prefix such as +468719*", ErrNumber, err)
	}
	f.number, f.prefix = []byte(clean), prefix
	return f, nil
}

func (f *Filter) hasPBX(id string) bool { return f.pbxs == nil || f.pbxs[id] }

// parties holds the numbers in a request: of its target, To, From and identities. Its zero value is ready.
type parties struct {
	numbers [8][number.MaxLen]byte
	lengths [8]int
	count   int
	address parser.Address
}

func (p *parties) read(req *parser.Message) {
	p.count = 0
	p.add(&req.URI)
	p.add(&req.To.URI)
	p.add(&req.From.URI)
	for _, kind := range [...]parser.HeaderKind{parser.HeaderPAssertedIdentity, parser.HeaderPPreferredIdentity} {
		for value := range req.List(kind) {
			p.addAddress(value)
		}
	}
}

func (p *parties) addAddress(value []byte) {
	if p.count < len(p.numbers) && p.address.Parse(value) == nil {
		p.add(&p.address.URI)
	}
}

func (p *parties) add(uri *parser.URI) {
	if found, ok := number.Append(p.numbers[p.count][:0], uri); ok {
		p.lengths[p.count] = len(found)
		p.count++
	}
}

func (p *parties) at(i int) []byte { return p.numbers[i][:p.lengths[i]] }

func (f *Filter) hasParty(p *parties) bool {
	for i := range p.count {
		if f.hasNumber(p.at(i)) {
			return true
		}
	}
	return f.number == nil
}

const (
	// maxCountryCode is the most digits in one (E.164 §6.2).
	maxCountryCode = 3
	// leastNational is the fewest digits by which a national number is taken for an international one.
	leastNational = 4
)

// hasNumber also knows a number in its other form. A PBX dials 08 719 01 23 or
// 0046 8 719 01 23, and which country it is in is for a later step to say.
func (f *Filter) hasNumber(found []byte) bool {
	wanted, wantedIsGlobal := significant(f.number)
	found, foundIsGlobal := significant(found)
	if f.agree(wanted, found) {
		return true
	}
	for skip := 1; skip <= maxCountryCode; skip++ {
		switch {
		case wantedIsGlobal && !foundIsGlobal && len(wanted)-skip >= leastNational && f.agree(wanted[skip:], found),
			foundIsGlobal && !wantedIsGlobal && len(wanted) >= leastNational && len(found) > skip && f.agree(wanted, found[skip:]):
			return true
		}
	}
	return false
}

// Finds is for a search of numbers. It takes what a trace would, and without a * also a number that merely contains the filter's.
func (f *Filter) Finds(found []byte) bool {
	return f.hasNumber(found) || !f.prefix && bytes.Contains(found, f.number)
}

func (f *Filter) agree(wanted, found []byte) bool {
	return bytes.HasPrefix(found, wanted) && (f.prefix || len(found) == len(wanted))
}

// significant strips a number of its + or its international or national prefix.
func significant(n []byte) (digits []byte, global bool) {
	for _, prefix := range [...]string{"+", "00"} {
		if digits, global = bytes.CutPrefix(n, []byte(prefix)); global {
			return digits, true
		}
	}
	return bytes.TrimPrefix(n, []byte("0")), false
}
