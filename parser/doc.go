// Package parser turns the bytes of SIP messages (RFC 3261) into views and
// back again, without allocating.
//
// [Message.Parse] indexes the header lines in one pass. It
// decodes and checks what every element needs: the start line, the top Via,
// From, To, Call-ID, CSeq, Max-Forwards and Content-Length. The rest are
// decoded on demand with [Address], [URI], [Params] and [Message.List].
//
// Every slice that the package returns points into the parsed buffer, which it
// never changes, or into the [Message]. It is good for as long as that buffer
// is, and until the next Parse. Edits are recorded beside the buffer;
// [Message.AppendTo] writes them out, with every untouched header copied byte
// for byte.
//
// Where the meaning is certain the parser accepts what real devices send: bare
// line feeds, stray spaces, a trailing semicolon, an unescaped # in a number,
// an unquoted display name, an empty tag, and a datagram with no
// Content-Length. A host name is any run of letters, digits, dots, hyphens and
// underscores.
package parser

// Limits past which input is refused.
const (
	// MaxMessage is the size of the largest message, body included.
	MaxMessage = 1<<16 - 1
	// MaxHeaders is the most header lines that a message may have.
	MaxHeaders = 256

	maxParams         = 64 // on one URI or header value
	maxMultipartDepth = 4
	maxBodyParts      = 64
	maxBoundary       = 70 // RFC 2046 §5.1.1
)
