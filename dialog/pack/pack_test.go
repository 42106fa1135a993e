package pack_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/dialog/pack"
)

type sample struct {
	small    uint8
	signed   int64
	yes, no  bool
	text     []byte
	name     string
	currency [4]byte
}

func (s *sample) code(c *pack.Coder) {
	c.Version(2)
	pack.Enum(c, &s.small, 9)
	pack.Number(c, &s.signed)
	c.Bool(&s.yes, &s.no)
	c.Bytes(&s.text)
	c.String(&s.name)
	c.Array(s.currency[:])
}

func read(stored []byte) (s sample, err error) {
	c := pack.Reader(stored)
	s.code(&c)
	return s, c.Err()
}

func TestReadsWhatWasWrittenAndNothingShorter(t *testing.T) {
	want := sample{7, -3, true, false, []byte("text"), "name", [4]byte{'S', 'E', 'K'}}
	c := pack.Writer(nil)
	want.code(&c)
	if got, err := read(c.Result()); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v", got, err)
	}
	for size := range c.Result() {
		if _, err := read(c.Result()[:size]); err == nil {
			t.Errorf("the first %d bytes were read with no error", size)
		}
	}
}

func TestRefusesWhatItCannotHold(t *testing.T) {
	for stored, want := range map[string]string{"\x03": "version 3", "\x01\x0a": "damaged", "\x01\x80\x02": "damaged"} {
		if _, err := read([]byte(stored + "\x00\x00\x00\x00SEK\x00")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", stored, err, want)
		}
	}
}
