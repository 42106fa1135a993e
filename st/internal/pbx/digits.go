package pbx

// maxDigits is the length of the longest number that a series can hold: those
// of E.164 with room for an extension, and the most that a digitString packs.
const maxDigits = 19

// digitString packs up to maxDigits digits, leading zeros included, by counting
// in the order "", "0" … "9", "00" … Strings of one length keep their order
// and their distances.
type digitString uint64

func (s digitString) append(digit byte) digitString { return s*10 + digitString(digit) + 1 }

func (s digitString) dropLast() digitString { return (s - 1) / 10 }

func (s digitString) length() int {
	n := 0
	for ; s > 0; s = s.dropLast() {
		n++
	}
	return n
}

func (s digitString) appendText(digits string) digitString {
	for i := range len(digits) {
		s = s.append(digits[i] - '0')
	}
	return s
}

// dialled is a number that is being looked up.
type dialled struct {
	length   int
	digits   [maxDigits]byte            // 0 to 9
	prefixes [maxDigits + 1]digitString // by their length
}

// parse reads + and digits into a zero dialled.
func (d *dialled) parse(number []byte) bool {
	if len(number) < 2 || len(number) > 1+maxDigits || number[0] != '+' {
		return false
	}
	for _, c := range number[1:] {
		if c < '0' || c > '9' {
			return false
		}
		d.push(c - '0')
	}
	return true
}

func (d *dialled) push(digit byte) {
	d.digits[d.length] = digit
	d.prefixes[d.length+1] = d.prefixes[d.length].append(digit)
	d.length++
}

func (d *dialled) whole() digitString { return d.prefixes[d.length] }

// lengthSet is a set of lengths from 0 to maxDigits.
type lengthSet uint32

func (s lengthSet) has(length int) bool { return s>>length&1 != 0 }

func (s *lengthSet) add(length int) { *s |= 1 << length }

// digitSet has bit n set if it holds the digit n.
type digitSet uint16

const anyDigit digitSet = 1<<10 - 1
