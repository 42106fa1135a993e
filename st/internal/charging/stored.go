package charging

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
)

// The stored form of a call's legs is its receipt, a version, one or two legs, and a CRC-32C of all that.
// A leg is its progress, its interval, two digests, the lengths of its record and negotiation, and those two.
const (
	// ReceiptLen is the length of a receipt, which is the id of a call's first leg.
	ReceiptLen = 16

	legsVersion  = 1
	legHeader    = 33
	checksumSize = 4
)

// progress is how far a leg is with its Start. The values are stored.
type progress uint8

const (
	beforeStart progress = iota
	startOwed            // it was withheld, and dies with its node
	startIssued
)

var (
	castagnoli     = crc32.MakeTable(crc32.Castagnoli)
	errDamagedLegs = errors.New("the call's charging state is damaged")
)

type storedLeg struct {
	leg

	owesStart bool
}

func (c *keptCall) appendLegs(dst []byte, host string) []byte {
	start := len(dst)
	dst = append(order.AppendUint64(order.AppendUint64(dst, uint64(c.receipt.Run)), c.receipt.Serial), legsVersion)
	for side, g := range c.legs {
		if g != nil {
			dst = g.appendStored(dst, c.issued[side], host)
		}
	}
	return order.AppendUint32(dst, crc32.Checksum(dst[start:], castagnoli))
}

func (g *leg) appendStored(dst []byte, issued uint32, host string) []byte {
	record, state := g.Record, startIssued
	if !g.started() {
		record.Kind, state = Start, beforeStart // a stored record must have a kind
	} else if issued == 0 {
		state = startOwed
	}
	dst = append(dst, byte(state))
	for _, n := range [...]uint64{uint64(g.interval), g.media[0], g.media[1]} {
		dst = order.AppendUint64(dst, n)
	}
	lengths := len(dst)
	dst = record.Append(order.AppendUint32(order.AppendUint32(dst, 0), uint32(len(g.negotiation))))
	if g.Texts.Get(SessionHost) == nil {
		dst = add(dst, SessionHost, host)
	}
	order.PutUint32(dst[lengths:], uint32(len(dst)-lengths-8))
	return append(dst, g.negotiation...)
}

func decodeReceipt(b []byte) LegID { return LegID{Run(order.Uint64(b)), order.Uint64(b[8:])} }

// decodeLegs returns one or two legs. The texts of their records are views of stored.
func decodeLegs(stored []byte) (legs []storedLeg, err error) {
	if len(stored) > ReceiptLen && stored[ReceiptLen] != legsVersion {
		return nil, fmt.Errorf("the call's charging state has version %d, and this release reads version %d", stored[ReceiptLen], legsVersion)
	}
	end := len(stored) - checksumSize
	if end <= ReceiptLen+1 || crc32.Checksum(stored[:end], castagnoli) != order.Uint32(stored[end:]) {
		return nil, errDamagedLegs
	}
	receipt, rest := decodeReceipt(stored), stored[ReceiptLen+1:end]
	for _, id := range [...]LegID{receipt, receipt.second()} {
		var g storedLeg
		if rest, err = g.decode(rest); err != nil {
			return nil, err
		}
		if g.Leg != id || id.side() != uint64(len(legs)) {
			break
		}
		if legs = append(legs, g); len(rest) == 0 {
			return legs, nil
		}
	}
	return nil, errDamagedLegs
}

func (g *storedLeg) decode(b []byte) (rest []byte, err error) {
	if len(b) < legHeader {
		return nil, errDamagedLegs
	}
	state, recordEnd := progress(b[0]), legHeader+uint64(order.Uint32(b[25:]))
	end := recordEnd + uint64(order.Uint32(b[29:]))
	if end > uint64(len(b)) || !Texts(b[recordEnd:end]).isWhole() {
		return nil, errDamagedLegs
	}
	if g.Record, err = Decode(b[legHeader:recordEnd]); err != nil {
		return nil, fmt.Errorf("the call's charging state: %w", err)
	}
	g.interval, g.media = Millis(order.Uint64(b[1:])), [2]uint64{order.Uint64(b[9:]), order.Uint64(b[17:])}
	if state > startIssued || g.Kind != openKind(g.Number) || g.interval < 0 {
		return nil, errDamagedLegs
	}
	if end > recordEnd {
		g.negotiation = bytes.Clone(b[recordEnd:end])
	}
	if g.owesStart = state == startOwed; state == beforeStart {
		g.Kind = 0
	}
	return b[end:], nil
}
