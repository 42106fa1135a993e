package yamlfile

import (
	"errors"
	"fmt"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

const quoteHint = `check the indentation and the space after ":", and put quotes around a value that holds any of []{}*!#&,: or starts with one`

// parse turns one document into a tree.
func parse(src source) (root *node, fault *Error) {
	if src.size > MaxDocumentSize {
		return nil, &Error{Line: src.fileLine(1), Cause: fmt.Sprintf("the document is larger than %d MiB", MaxDocumentSize>>20)}
	}
	if line := src.tabbedLine(); line > 0 {
		return nil, &Error{Line: line, Cause: "the line is indented with a tab; YAML allows only spaces"}
	}
	// Malformed input that trips the library is the user's syntax error, and
	// must not stop a running node that reloads its files.
	defer func() {
		if recover() != nil {
			root, fault = nil, &Error{Line: src.fileLine(1), Cause: "syntax error in the document that starts here; " + quoteHint}
		}
	}()
	tokens := lexer.Tokenize(src.text())
	if at, cause := checkLimits(tokens); at != nil {
		return nil, &Error{Line: src.fileLine(at.Position.Line), Cause: cause}
	}
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		return nil, syntaxError(src, err)
	}
	if len(file.Docs) != 1 {
		return nil, &Error{Line: src.fileLine(1), Cause: `syntax error: "---" must stand on a line of its own, and % directives are not read`}
	}
	b := builder{src: src, anchors: map[string]*node{}}
	root = b.build(file.Docs[0].Body, src.fileLine(1))
	return root, b.fault
}

func syntaxError(src source, err error) *Error {
	line, message := 1, err.Error()
	if located, ok := errors.AsType[yaml.Error](err); ok && located.GetToken() != nil {
		line, message = located.GetToken().Position.Line, located.GetMessage()
	}
	return &Error{Line: src.fileLine(line), Cause: "syntax error: " + message + "; " + quoteHint}
}

// checkLimits refuses, before parsing, the shapes whose cost in the parser
// grows faster than their size.
func checkLimits(tokens token.Tokens) (at *token.Token, cause string) {
	var o outline
	for _, tk := range tokens {
		o.take(tk)
		switch {
		case tk.Type == token.MappingKeyType:
			return tk, `syntax error: keys that start with "?" are not read`
		case tk.Type == token.MappingValueType && tk.Prev != nil && len(tk.Prev.Value) > maxKeyLength:
			return tk, fmt.Sprintf("a key is longer than %d bytes", maxKeyLength)
		case len(o.columns)+len(o.brackets) > maxDepth:
			return tk, fmt.Sprintf("nested more than %d levels deep", maxDepth)
		case o.keys > maxKeys:
			return tk, fmt.Sprintf("the document has more than %d keys, anchors and empty items", maxKeys)
		}
	}
	return nil, ""
}

// outline follows the structure of a document token by token.
type outline struct {
	columns  []int        // where the open block collections start
	brackets []token.Type // the open flow collections
	keys     int
}

func (o *outline) take(tk *token.Token) {
	inBraces := len(o.brackets) > 0 && o.brackets[len(o.brackets)-1] == token.MappingStartType
	switch tk.Type {
	case token.SequenceStartType, token.MappingStartType:
		o.brackets = append(o.brackets, tk.Type)
	case token.SequenceEndType, token.MappingEndType:
		o.brackets = o.brackets[:max(len(o.brackets)-1, 0)]
	case token.SequenceEntryType:
		o.open(tk.Position.Column)
		if isEmptyItem(tk) {
			o.keys++
		}
	case token.TagType, token.AnchorType:
		o.keys++
	case token.CollectEntryType:
		if inBraces { // where a key needs no colon
			o.keys++
		}
	case token.MappingValueType:
		if !inBraces {
			o.keys++
		}
		if tk.Prev != nil && len(o.brackets) == 0 {
			o.open(tk.Prev.Position.Column)
		}
	}
}

func (o *outline) open(column int) {
	for len(o.columns) > 0 && o.columns[len(o.columns)-1] >= column {
		o.columns = o.columns[:len(o.columns)-1]
	}
	o.columns = append(o.columns, column)
}

func isEmptyItem(dash *token.Token) bool {
	next := dash.Next
	for next != nil && next.Type == token.CommentType {
		next = next.Next
	}
	return next == nil || next.Position.Column <= dash.Position.Column
}
