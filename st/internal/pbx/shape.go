package pbx

import (
	"bytes"
	"math/bits"
)

// shape is a wildcarded series of the common kind, read without allocation
// from a P-Profile-Key: a row of digit classes, of which at most one repeats a
// varying number of times.
type shape struct {
	classes  [maxDigits]digitSet // of its shortest numbers
	shortest int
	extra    int      // how many more digits it may have
	extraAt  int      // where they go
	extraSet digitSet // and what they may be
}

// parse reads +prefix!expression!suffix into a zero shape.
func (s *shape) parse(text []byte) bool {
	open, end := bytes.IndexByte(text, '!'), bytes.LastIndexByte(text, '!')
	if open == end || text[0] != '+' || !s.addLiteral(text[1:open]) {
		return false
	}
	expr := bytes.TrimSuffix(bytes.TrimPrefix(text[open+1:end], []byte("^")), []byte("$"))
	for len(expr) > 0 {
		var class digitSet
		var least, most int
		if class, expr = cutClass(expr); class == 0 {
			return false
		}
		if least, most, expr = cutRepeat(expr); !s.add(class, least, most) {
			return false
		}
	}
	return s.addLiteral(text[end+1:])
}

func (s *shape) addLiteral(digits []byte) bool {
	for _, c := range digits {
		if !isDigit(c) || !s.add(1<<(c-'0'), 1, 1) {
			return false
		}
	}
	return true
}

func (s *shape) add(class digitSet, least, most int) bool {
	if most < least || s.shortest+least > maxDigits || most > least && s.extra > 0 {
		return false
	}
	for range least {
		s.classes[s.shortest] = class
		s.shortest++
	}
	if most > least {
		s.extra, s.extraAt, s.extraSet = most-least, s.shortest, class
	}
	return true
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// cutClass reads what stands for one digit. It returns 0 for anything else.
func cutClass(expr []byte) (digitSet, []byte) {
	for _, all := range [...]string{".", `\d`, "[[:digit:]]"} {
		if len(expr) >= len(all) && string(expr[:len(all)]) == all {
			return anyDigit, expr[len(all):]
		}
	}
	if isDigit(expr[0]) {
		return 1 << (expr[0] - '0'), expr[1:]
	}
	end := bytes.IndexByte(expr, ']')
	if expr[0] != '[' || end < 0 {
		return 0, nil
	}
	var class digitSet
	for members := expr[1:end]; len(members) > 0; members = members[1:] {
		low := members[0]
		if len(members) >= 3 && members[1] == '-' {
			members = members[2:]
		}
		high := members[0]
		if !isDigit(low) || !isDigit(high) || high < low {
			return 0, nil
		}
		class |= 1<<(high-'0'+1) - 1<<(low-'0')
	}
	return class, expr[end+1:]
}

// cutRepeat reads an optional *, +, ? or {least,most}. What it cannot read it
// leaves for cutClass to refuse.
func cutRepeat(expr []byte) (least, most int, rest []byte) {
	const unbounded = 100
	if len(expr) == 0 {
		return 1, 1, nil
	}
	switch expr[0] {
	case '*':
		return 0, unbounded, expr[1:]
	case '+':
		return 1, unbounded, expr[1:]
	case '?':
		return 0, 1, expr[1:]
	case '{':
		inside, rest, closed := bytes.Cut(expr[1:], []byte("}"))
		low, high, hasComma := bytes.Cut(inside, []byte(","))
		least, most = count(low), count(high)
		if !hasComma {
			most = least
		} else if len(high) == 0 {
			most = unbounded
		}
		if closed && least >= 0 {
			return least, most, rest
		}
	}
	return 1, 1, expr
}

// count reads 0 to 99, and returns -1 for anything else.
func count(text []byte) int {
	switch {
	case len(text) == 1 && isDigit(text[0]):
		return int(text[0] - '0')
	case len(text) == 2 && isDigit(text[0]) && text[0] != '0' && isDigit(text[1]):
		return int(text[0]-'0')*10 + int(text[1]-'0')
	}
	return -1
}

func (s *shape) longest() int { return min(s.shortest+s.extra, maxDigits) }

// class returns the digits allowed at a position in numbers of a length.
func (s *shape) class(position, length int) digitSet {
	extra := length - s.shortest
	switch {
	case position < s.extraAt:
		return s.classes[position]
	case position < s.extraAt+extra:
		return s.extraSet
	}
	return s.classes[position-extra]
}

// lowest writes the shape's lowest number into a zero dialled.
func (s *shape) lowest(d *dialled) {
	for _, class := range s.classes[:s.shortest] {
		d.push(byte(bits.TrailingZeros16(uint16(class))))
	}
}

// equals reports whether other, which contains the shape's lowest number, is
// the same set: one of them is inside the other, and they are equally large.
func (s *shape) equals(other *series, lowest *dialled) bool {
	if other.tail == nil {
		highest, size := digitString(0), uint64(1)
		for _, class := range s.classes[:s.shortest] {
			highest = highest.append(byte(bits.Len16(uint16(class)) - 1))
			size *= uint64(bits.OnesCount16(uint16(class)))
		}
		return s.longest() == s.shortest && other.first == lowest.whole() && other.last == highest && size == uint64(highest-other.first)+1
	}
	t := other.tail
	var size, total uint64
	for length := s.shortest; length <= s.longest(); length++ {
		if length > s.shortest && s.extraSet == anyDigit && s.extraAt == s.shortest && s.shortest == t.stemLength {
			size *= 10 // as in the usual !.*!, where the count alone says that no number is missing
		} else {
			size = s.sizeIn(t, lowest, length)
		}
		if size == 0 || size != t.sizes[length-t.stemLength] {
			return false
		}
		total += size
	}
	return total == t.total
}

// sizeIn returns how many numbers of a length the shape has, or 0 if a tail has other digits in them.
func (s *shape) sizeIn(t *tail, lowest *dialled, length int) uint64 {
	size := uint64(1)
	for position := range length {
		class := s.class(position, length)
		if position < t.stemLength && class != 1<<lowest.digits[position] ||
			position >= t.stemLength && class != t.digits[length-t.stemLength][position-t.stemLength] {
			return 0
		}
		size *= uint64(bits.OnesCount16(uint16(class)))
	}
	return size
}
