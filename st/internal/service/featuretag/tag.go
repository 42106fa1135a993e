package featuretag

import (
	"bytes"
	"fmt"
	"regexp"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const maxTagLength = 256

// The grammar of RFC 3840 §9. Other tags may have an underscore, as 3GPP's do.
var (
	baseTags = []string{
		"actor", "application", "audio", "automata", "class", "control", "data", "description", "duplex", "events",
		"extensions", "isfocus", "language", "methods", "mobility", "priority", "schemes", "text", "type", "video",
	}
	otherTag = regexp.MustCompile(`^\+[A-Za-z][A-Za-z0-9!'._%-]*$`)
	oneValue = regexp.MustCompile("^([A-Za-z0-9.%*_+`'~-]+|<[^<>\"\\\\[:cntrl:]]*>)$")
)

// Tag is a feature parameter with at most one value.
type Tag struct {
	text        []byte // as it is sent
	name, value []byte // with no quotes; a tag with no value is TRUE (RFC 3841 §8)
}

var boolTrue = []byte("TRUE")

// UnmarshalText reads name or name="value". The quotes may be left out.
func (t *Tag) UnmarshalText(text []byte) error {
	name, value, hasValue := bytes.Cut(text, []byte("="))
	name, value = bytes.Clone(bytes.TrimSpace(name)), bytes.Clone(unquote(bytes.TrimSpace(value)))
	_, notBase := yamlfile.Choose(string(name), baseTags...)
	switch {
	case len(text) > maxTagLength:
		return fmt.Errorf("the tag is longer than %d bytes", maxTagLength)
	case notBase != nil && !otherTag.Match(name):
		return fmt.Errorf("%q is not a feature tag: write + and a name, such as +g.3gpp.icsi-ref, or a base tag of RFC 3840, such as audio", name)
	case !hasValue:
		*t = Tag{text: name, name: name, value: boolTrue}
	case !oneValue.Match(value):
		return fmt.Errorf("%q is not one value of a feature tag: write a token, with %%3A for a colon, or a string in < and >", value)
	default:
		*t = Tag{text: fmt.Appendf(nil, `%s="%s"`, name, value), name: name, value: value}
	}
	return nil
}

func unquote(value []byte) []byte {
	if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}

func isString(value []byte) bool { return len(value) > 0 && value[0] == '<' }

// is reports whether a received parameter is the tag, perhaps among other values.
func (t *Tag) is(name, value []byte) bool {
	if !parser.EqualFold(name, t.name) {
		return false
	}
	if value == nil {
		value = boolTrue
	}
	if value = unquote(value); isString(value) {
		return bytes.Equal(value, t.value)
	}
	for len(value) > 0 {
		var item []byte
		if item, value, _ = bytes.Cut(value, []byte(",")); sameToken(bytes.TrimSpace(item), t.value) {
			return true
		}
	}
	return false
}

// sameToken undoes escapes, as some devices send the colons of a URN as they are.
func sameToken(received, ours []byte) bool {
	var a, b [maxTagLength]byte
	return parser.EqualFold(received, ours) ||
		len(received) <= len(a) && parser.EqualFold(parser.AppendUnescaped(a[:0], received), parser.AppendUnescaped(b[:0], ours))
}

// joins reports whether the tag's value can be added to those of a received parameter of its name.
func (t *Tag) joins(value []byte) bool {
	isList := func(v []byte) bool {
		return len(v) > 0 && !isString(v) && !parser.EqualFold(v, "TRUE") && !parser.EqualFold(v, "FALSE")
	}
	return isList(t.value) && isList(unquote(value))
}
