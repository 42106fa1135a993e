package parser

import (
	"bytes"
	"strconv"
)

// problem is something wrong with the input. Being one byte, it becomes an
// error without allocating, so bad input costs no more than good.
type problem uint8

const (
	none problem = iota
	tooLarge
	tooManyHeaders
	badVersion
	badStartLine
	badStatus
	unterminated
	bareCR
	noColon
	badHeaderName
	missing
	repeated
	badNumber
	bodyTooShort
	noMethod
	methodMismatch
	badCallID
	badProtocol
	badScheme
	badUser
	badHost
	badPort
	badURI
	headersInURI
	badParam
	tooManyParams
	badDisplayName
	unclosedQuote
	unclosedBracket
	needsBrackets
	trailingText
	badMediaType
	badBoundary
	unclosedMultipart
	nestedTooDeep
	tooManyParts
)

var problemTexts = [...]string{
	tooLarge:          "message larger than 65535 bytes",
	tooManyHeaders:    "more than 256 headers",
	badVersion:        "version is not SIP/2.0",
	badStartLine:      "malformed start line",
	badStatus:         "status code is not 100 to 699",
	unterminated:      "no empty line after the headers",
	bareCR:            "carriage return without a line feed",
	noColon:           "header without a colon",
	badHeaderName:     "illegal character in a header name",
	missing:           "missing",
	repeated:          "appears more than once",
	badNumber:         "not a number in range",
	bodyTooShort:      "larger than the body",
	noMethod:          "no method after the number",
	methodMismatch:    "method differs from the request's",
	badCallID:         "empty, or has an illegal character",
	badProtocol:       "malformed protocol",
	badScheme:         "URI without a scheme",
	badUser:           "malformed user or number in a URI",
	badHost:           "malformed host",
	badPort:           "port is not 1 to 65535",
	badURI:            "illegal character in a URI",
	headersInURI:      "headers in the Request-URI",
	badParam:          "malformed parameter",
	tooManyParams:     "more than 64 parameters",
	badDisplayName:    "display name needs quotes",
	unclosedQuote:     "quoted string is not closed",
	unclosedBracket:   "angle bracket is not closed",
	needsBrackets:     "URI needs angle brackets",
	trailingText:      "unexpected text after the value",
	badMediaType:      "malformed media type",
	badBoundary:       "multipart boundary missing or over 70 characters",
	unclosedMultipart: "multipart body has no closing boundary",
	nestedTooDeep:     "multipart body nested more than 4 deep",
	tooManyParts:      "more than 64 body parts",
}

func (p problem) Error() string { return problemTexts[p] }

func (p problem) asError() error {
	if p == none {
		return nil
	}
	return p
}

// Error says what is wrong with a message, and where.
type Error struct {
	// Header is the header at fault, or Other.
	Header HeaderKind
	// Line counts from 1. It is 0 when no one line is at fault.
	Line    int
	problem problem
}

// Status returns the response that the fault calls for.
func (e *Error) Status() Status {
	switch e.problem {
	case tooLarge, tooManyHeaders:
		return StatusMessageTooLarge
	case badVersion:
		return StatusVersionNotSupported
	}
	return StatusBadRequest
}

// Append appends the error's text, which quotes nothing from the message.
func (e *Error) Append(dst []byte) []byte {
	if e.Line > 0 {
		dst = append(dst, "line "...)
		dst = strconv.AppendInt(dst, int64(e.Line), 10)
		dst = append(dst, ": "...)
	}
	if e.Header != Other {
		dst = append(dst, e.Header.String()...)
		dst = append(dst, ": "...)
	}
	return append(dst, e.problem.Error()...)
}

func (e *Error) Error() string { return string(e.Append(nil)) }

// nowhere is the offset of a fault that lies on no line.
const nowhere = -1

// fail records a fault at an offset, unless an earlier one is known.
func (m *Message) fail(p problem, header HeaderKind, offset int) {
	if m.err.problem != none {
		return
	}
	m.err = Error{Header: header, problem: p}
	if offset != nowhere {
		m.err.Line = 1 + bytes.Count(m.buf[:offset], []byte{'\n'})
	}
}

// Fault returns what the last Parse, or an edit since, found wrong, or nil.
func (m *Message) Fault() *Error {
	if m.err.problem == none {
		return nil
	}
	return &m.err
}
