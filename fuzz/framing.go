package fuzz

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/trunkline-sip/trunkline/parser"
)

// checkFraming checks that a stream has the same frames however it is read,
// and that Parse ends each message where the Framer does.
func checkFraming(data []byte) bool {
	sizes, stream, _ := bytes.Cut(data, []byte("\n"))
	frames, err := cutStream(stream, func(int) int { return len(stream) })
	for _, sizeOf := range []func(int) int{
		func(int) int { return 1 },
		func(read int) int { return 1 + int(sizes[read%len(sizes)]-'0') },
	}[:min(1+len(sizes), 2)] {
		got, gotErr := cutStream(stream, sizeOf)
		must(slices.Equal(got, frames) && fmt.Sprint(gotErr) == fmt.Sprint(err), "the frames are %v, %v; in one read %v, %v", got, gotErr, frames, err)
	}

	var m parser.Message
	good := 0
	for i, frame := range frames {
		switch {
		case frame.Kind != parser.FrameMessage:
			must(len(bytes.Trim(stream[:frame.Size], "\r\n")) == 0, "%q is taken for a line end", stream[:frame.Size])
		case m.Parse(stream[:frame.Size]) != nil:
		case err != nil && i == len(frames)-1:
			must(!m.Has(parser.HeaderContentLength), "Parse accepts a message with the fault %v", err)
		default:
			_ = m.Parse(stream[:min(len(stream), parser.MaxMessage)])
			must(len(m.Bytes()) == frame.Size, "a message of %d bytes has a frame of %d", len(m.Bytes()), frame.Size)
			good++
		}
		stream = stream[frame.Size:]
	}
	return good > 0
}

func cutStream(stream []byte, sizeOf func(read int) int) (frames []parser.Frame, err error) {
	var framer parser.Framer
	for read, start, end := 0, 0, 0; end < len(stream); read++ {
		for end = min(end+sizeOf(read), len(stream)); ; {
			frame, err := framer.Next(stream[start:end:end])
			if err != nil {
				return append(frames, frame), err
			}
			if frame.Kind == parser.FrameIncomplete {
				break
			}
			must(frame.Size > 0, "an empty frame")
			frames, start = append(frames, frame), start+frame.Size
		}
	}
	return frames, nil
}
