package parser

import "bytes"

// FrameKind says what a stream opens with.
type FrameKind uint8

// What a Framer can find.
const (
	// FrameIncomplete means that more bytes are needed.
	FrameIncomplete FrameKind = iota
	// FrameMessage is a whole message.
	FrameMessage
	// FramePing ends a double CRLF, which asks for one CRLF back (RFC 5626 §3.5.1).
	FramePing
	// FrameBlank is a line end between messages.
	FrameBlank
)

// Frame is the first Size bytes of a stream.
type Frame struct {
	Kind FrameKind
	Size int
}

// Framer finds the messages in a stream (RFC 3261 §18.3), however it is split
// into reads, and never goes back over an earlier read. Its zero value is ready.
type Framer struct {
	scanned   int // bytes searched for a line feed
	lineStart int
	lengthAt  int // offset of the first line that may be Content-Length
	size      int // of the whole message, once its headers are in
	halfPing  bool
}

// Next returns the frame that stream opens with. The caller drops Size bytes
// and calls again with the rest, and with whatever has arrived since.
//
// After an error the stream's later messages cannot be found. The frame is
// then the start of the bad message, which Parse can make enough of to refuse.
func (f *Framer) Next(stream []byte) (Frame, error) {
	if f.scanned == 0 {
		if frame, found := f.between(stream); found {
			return frame, nil
		}
	}
	if f.size == 0 {
		head, complete := f.findHead(stream[:min(len(stream), MaxMessage)])
		if !complete {
			if len(stream) >= MaxMessage {
				return Frame{FrameMessage, MaxMessage}, tooLarge
			}
			return Frame{}, nil
		}
		length, p := contentLength(head[f.lengthAt:])
		if p == none && uint64(len(head))+uint64(length) > MaxMessage {
			return Frame{FrameMessage, len(head)}, tooLarge
		}
		if p != none {
			return Frame{FrameMessage, len(head)}, lengthError(p)
		}
		f.size = len(head) + int(length)
	}
	if len(stream) < f.size {
		return Frame{}, nil
	}
	frame := Frame{FrameMessage, f.size}
	*f = Framer{}
	return frame, nil
}

// between deals with the line ends that may come before a message.
func (f *Framer) between(stream []byte) (Frame, bool) {
	size := 1
	switch {
	case len(stream) == 0 || len(stream) == 1 && stream[0] == '\r':
		return Frame{}, true
	case stream[0] == '\r' && stream[1] == '\n':
		size = 2
	case stream[0] != '\n':
		return Frame{}, false
	}
	if f.halfPing = !f.halfPing; f.halfPing {
		return Frame{FrameBlank, size}, true
	}
	return Frame{FramePing, size}, true
}

// findHead looks for the empty line, and returns the message up to its end.
func (f *Framer) findHead(stream []byte) (head []byte, complete bool) {
	if f.scanned == 0 {
		f.skipLines(stream)
	}
	for {
		length := bytes.IndexByte(stream[f.scanned:], '\n')
		if length < 0 {
			f.scanned = len(stream)
			return nil, false
		}
		lf := f.scanned + length
		line := stream[f.lineStart:lf]
		f.scanned = lf + 1
		if isEmptyLine(line) {
			if f.lengthAt == 0 {
				f.lengthAt = f.lineStart
			}
			return stream[:f.scanned], true
		}
		if f.lengthAt == 0 && mayBeLength(line) {
			f.lengthAt = f.lineStart
		}
		f.lineStart = f.scanned
	}
}

// skipLines passes the lines at the start that can be neither empty nor Content-Length.
func (f *Framer) skipLines(stream []byte) {
	const opening = len("Content-L")
	for line := stream; len(line) >= opening && !opensEmptyLine(line) && !mayBeLength(line); {
		length := seekLine(line, 'c', 'l')
		if length < 0 {
			break
		}
		line, f.lineStart = line[length:], f.lineStart+length
	}
	f.scanned = f.lineStart
}

// isEmptyLine takes a line without its line feed.
func isEmptyLine(line []byte) bool { return len(line) == 0 || len(line) == 1 && line[0] == '\r' }

func mayBeLength(line []byte) bool {
	return lower(line[0]) == 'l' || lower(line[0]) == 'c' && lower(at(line, len("Content-"))) == 'l'
}

// contentLength reads the one Content-Length among header lines.
func contentLength(headers []byte) (length uint32, p problem) {
	p = missing
	for ; len(headers) > 0; headers = afterLine(headers) {
		valueAt := matchHeader(headers, HeaderContentLength)
		if valueAt == 0 {
			continue
		}
		if p != missing {
			return 0, repeated
		}
		var ok bool
		if length, ok = ParseUint(foldedValue(headers[valueAt:])); !ok {
			return 0, badNumber
		}
		p = none
	}
	return length, p
}

// lengthError is a problem with the Content-Length of a message in a stream.
type lengthError problem

func (e lengthError) Error() string { return "Content-Length: " + problem(e).Error() }
