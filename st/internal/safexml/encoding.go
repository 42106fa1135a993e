package safexml

import (
	"bytes"
	"fmt"
	"regexp"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	byteOrderMark    = []byte("\uFEFF")
	declaredEncoding = regexp.MustCompile(`^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]*)["']`)
)

// toUTF8 goes by the first bytes, and then by the declaration (XML 1.0 appendix F).
func toUTF8(data []byte) ([]byte, error) {
	from, err := encodingOf(data)
	if err == nil && from != nil {
		data, err = from.NewDecoder().Bytes(data)
	}
	// Programs in C often send the NUL that ends their string.
	return bytes.TrimRight(bytes.TrimPrefix(data, byteOrderMark), "\x00"), err
}

// encodingOf returns nil for UTF-8.
func encodingOf(data []byte) (encoding.Encoding, error) {
	head := [4]byte{1, 1, 1, 1}
	copy(head[:], data)
	switch {
	case head[0] == 0 && head[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), nil
	case head[2] == 0 && head[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), nil
	case head[0] == 0, head[0] == 0xFE && head[1] == 0xFF:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), nil
	case head[1] == 0, head[0] == 0xFF && head[1] == 0xFE:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), nil
	}
	match := declaredEncoding.FindSubmatch(data[:min(len(data), 256)])
	if match == nil {
		return nil, nil
	}
	declared, err := htmlindex.Get(string(match[1]))
	switch name, _ := htmlindex.Name(declared); {
	case err != nil, name == "replacement":
		return nil, fmt.Errorf("the encoding %q is not supported; use UTF-8", match[1])
	case name == "utf-8", name == "utf-16le", name == "utf-16be":
		// A declaration that could be read as single bytes is not in UTF-16, whatever it says.
		return nil, nil
	}
	return declared, nil
}
