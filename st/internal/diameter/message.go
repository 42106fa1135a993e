package diameter

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/fiorix/go-diameter/v4/diam"
)

// MaxMessageSize is the most bytes that a message may have, in either direction.
const MaxMessageSize = 8 << 20

// ErrTooLarge is matched by the error for a request or an answer past MaxMessageSize.
var ErrTooLarge = errors.New("the Diameter message is too large")

// Message is a request or an answer that was received.
type Message struct {
	AVPs
	header diam.Header
	fault  error // why AVPs is incomplete
}

// Origin returns who made the message, which may be beyond a relay.
func (m *Message) Origin() Identity {
	return Identity{Host: m.Text(OriginHost), Realm: m.Text(OriginRealm)}
}

// Result returns the result of an answer, which is zero if it has none.
func (m *Message) Result() Result {
	// An answer should not have both; of one that does, the experimental result says more.
	group := m.Group(experimentalResult)
	if code, ok := group.Uint32(experimentalResultCode); ok {
		vendor, _ := group.Uint32(VendorID)
		return Result{Code: code, Vendor: vendor}
	}
	code, _ := m.Uint32(resultCode)
	return Result{Code: code}
}

// Outcome describes the result of an answer, with any Error-Message, on one line.
func (m *Message) Outcome() string {
	if text := m.Text(ErrorMessage); text != "" {
		return fmt.Sprintf("%v %.200q", m.Result(), text)
	}
	return m.Result().String()
}

// Retransmitted reports whether a request has the T flag, and so may be a duplicate.
func (m *Message) Retransmitted() bool { return m.has(diam.RetransmittedFlag) }

func (m *Message) has(flag uint8) bool { return m.header.CommandFlags&flag != 0 }
func (m *Message) isRequest() bool     { return m.has(diam.RequestFlag) }
func (m *Message) command() Command    { return Command(m.header.CommandCode) }

// readMessage fails only when the stream is lost or out of step (RFC 6733
// §2.1). A message that is framed but unusable comes back with its fault.
func readMessage(from *bufio.Reader) (*Message, error) {
	var head [diam.HeaderLength]byte
	if _, err := io.ReadFull(from, head[:]); err != nil {
		return nil, err
	}
	m := new(Message)
	if err := m.header.DecodeFromBytes(head[:]); err != nil || m.header.Version != 1 || m.header.MessageLength%4 != 0 {
		return nil, fmt.Errorf("the peer sent %q, which is not a Diameter header", head[:8])
	}
	size := int(m.header.MessageLength) - len(head)
	if m.header.MessageLength > MaxMessageSize {
		m.fault = tooLarge(int(m.header.MessageLength))
		_, err := from.Discard(size)
		return m, err
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(from, body); err != nil {
		return nil, err
	}
	m.AVPs, m.fault = ParseAVPs(body)
	return m, nil
}

func tooLarge(size int) error {
	return fmt.Errorf("%w: it has %d bytes, and the most is %d", ErrTooLarge, size, MaxMessageSize)
}

func encode(header diam.Header, parts ...AVPs) ([]byte, error) {
	return encodeWith(header, nil, parts...)
}

// encodeWith ends the message with AVPs that are already encoded.
func encodeWith(header diam.Header, tail []byte, parts ...AVPs) ([]byte, error) {
	size := diam.HeaderLength + len(tail)
	for _, part := range parts {
		for _, v := range part {
			size += v.Len()
		}
	}
	if size > MaxMessageSize {
		return nil, tooLarge(size)
	}
	header.Version, header.MessageLength = 1, uint32(size)
	wire := make([]byte, diam.HeaderLength, size)
	header.SerializeTo(wire)
	for _, part := range parts {
		wire = part.Append(wire)
	}
	return append(wire, tail...), nil
}
