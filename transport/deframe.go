package transport

import (
	"bytes"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// deframer cuts a connection's input into messages and pings.
type deframer struct {
	framer   parser.Framer
	rest     []byte        // the start of the next frame
	since    time.Duration // when rest began to be a message
	halfSent bool          // rest is more than line ends
	failed   bool          // the stream cannot go on
	pinged   atomic.Bool   // the next lone CRLF is a pong, and not half a ping
}

// feed calls emit for each message and ping that data completes.
func (d *deframer) feed(data []byte, now time.Duration, emit func(parser.FrameKind, []byte)) {
	buffered := len(d.rest) > 0
	if buffered {
		d.rest = append(d.rest, data...)
		data = d.rest
	}
	rest := d.cut(data, emit)
	progress := len(rest) < len(data)
	if progress || !buffered {
		d.rest = append(d.rest[:0], rest...)
	}
	if progress || !d.halfSent {
		d.halfSent, d.since = !blank(d.rest), now
	}
}

func (d *deframer) cut(stream []byte, emit func(parser.FrameKind, []byte)) (rest []byte) {
	for len(stream) > 0 {
		frame, err := d.framer.Next(stream)
		if err != nil {
			if d.failed = true; frame.Size > 0 {
				emit(parser.FrameMessage, stream[:frame.Size:frame.Size])
			}
			return nil
		}
		if frame.Kind == parser.FrameIncomplete {
			break
		}
		if frame.Kind != parser.FrameBlank {
			emit(frame.Kind, stream[:frame.Size:frame.Size])
		} else if !bytes.HasPrefix(stream, ping) && d.pinged.Swap(false) {
			d.framer = parser.Framer{}
		}
		stream = stream[frame.Size:]
	}
	return stream
}
