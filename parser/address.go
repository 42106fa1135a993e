package parser

import "bytes"

// Address is a view of a value of From, To, Contact, Route and their like
// (RFC 3261 §20.10).
type Address struct {
	// Text is the whole value.
	Text []byte
	// Display is the display name, with its quotes if it has any.
	Display []byte
	// URI is the address itself.
	URI URI
	// Params are the header's parameters, not the URI's.
	Params Params
	// Tag is the value of the tag parameter. It is nil if that is absent or empty.
	Tag []byte
}

// Parse makes a a view of one address. Use [Message.List] to split a list of them.
func (a *Address) Parse(value []byte) error {
	*a = Address{}
	return a.parse(trim(value)).asError()
}

// parse expects a to be zero.
func (a *Address) parse(text []byte) problem {
	a.Text = text
	end, p := a.parseNameAndURI(text)
	if p != none {
		return p
	}
	if a.Params = text[end:]; len(a.Params) == 0 {
		return none
	}
	if a.Tag = usualTag(a.Params); a.Tag != nil {
		return none
	}
	params := paramScanner{text: text, pos: end}
	for params.scan() {
		if a.Tag == nil && len(params.value) > 0 && EqualFold(params.name, "tag") {
			a.Tag = params.value
		}
	}
	a.Params = text[spaceChar.skip(text, end):]
	if params.problem == none && params.pos < len(text) {
		return trailingText
	}
	return params.problem
}

// parseNameAndURI reads a name-addr or an addr-spec and returns where it ends.
func (a *Address) parseNameAndURI(text []byte) (end int, p problem) {
	open, quoted := displayChar.skip(text, 0), at(text, 0) == '"'
	if quoted {
		if open = skipQuoted(text, 0); open < 0 {
			return 0, unclosedQuote
		}
		open = spaceChar.skip(text, open)
	}
	switch next := at(text, open); {
	case next == '<':
	case quoted:
		return 0, needsBrackets
	case next == ':':
		return a.parseBareURI(text)
	case open == len(text):
		return 0, badScheme
	default:
		return 0, badDisplayName
	}
	if open > 0 {
		a.Display = trimRight(text[:open])
	}
	if length := a.URI.parseUsual(text[open+1:], '>'); length > 0 {
		return open + length + len("<>"), none
	}
	length := bytes.IndexByte(text[open:], '>')
	if length < 0 {
		return 0, unclosedBracket
	}
	return open + length + 1, a.URI.parseAny(trim(text[open+1 : open+length]))
}

// parseBareURI reads a URI without brackets, whose semicolons belong to the header.
func (a *Address) parseBareURI(text []byte) (end int, p problem) {
	uri, _ := CutParams(text)
	if bytes.ContainsAny(uri, ",?") {
		return 0, needsBrackets
	}
	return len(uri), a.URI.parse(uri)
}

// AppendUntagged appends the address without its tag.
func (a *Address) AppendUntagged(dst []byte) []byte {
	dst = append(dst, trimRight(a.Text[:len(a.Text)-len(a.Params)])...)
	return a.Params.AppendExcept(dst, "tag")
}
