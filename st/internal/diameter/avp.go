package diameter

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
)

// maxAVPs bounds the members of a message or of a group.
const maxAVPs = 10_000

// Attribute is a dictionary's entry for an AVP. Its methods make AVPs.
type Attribute struct {
	Code   uint32
	Vendor uint32 // 0 for the IETF's
	// Mandatory sets the M flag when sending. On receipt the flag of a known AVP is ignored.
	Mandatory bool
}

// AVP is an attribute with a value.
type AVP struct{ *diam.AVP }

// AVPs are the members of a message or of a group. Their methods read the first
// AVP of an attribute, and take one that is not of the type for one that is absent.
type AVPs []AVP

// Of makes an AVP of any of go-diameter's types.
func (a Attribute) Of(value datatype.Type) AVP {
	var flags uint8
	if a.Mandatory {
		flags = avp.Mbit
	}
	return AVP{diam.NewAVP(a.Code, flags, a.Vendor, value)}
}

// Text makes an OctetString, UTF8String or DiameterIdentity.
func (a Attribute) Text(text string) AVP { return a.Of(datatype.OctetString(text)) }

// Uint32 makes an Unsigned32 or Enumerated.
func (a Attribute) Uint32(n uint32) AVP { return a.Of(datatype.Unsigned32(n)) }

// Time makes a Time, which has whole seconds.
func (a Attribute) Time(t time.Time) AVP { return a.Of(datatype.Time(t)) }

// Group makes a Grouped.
func (a Attribute) Group(members ...AVP) AVP {
	group := &diam.GroupedAVP{AVP: make([]*diam.AVP, len(members))}
	for i, member := range members {
		group.AVP[i] = member.AVP
	}
	return a.Of(group)
}

func (a Attribute) names(v AVP) bool { return v.Code == a.Code && v.VendorID == a.Vendor }

// All yields every AVP of an attribute.
func (list AVPs) All(a Attribute) iter.Seq[AVP] {
	return func(yield func(AVP) bool) {
		for _, v := range list {
			if a.names(v) && !yield(v) {
				return
			}
		}
	}
}

// Bytes returns a value as it is on the wire.
func (list AVPs) Bytes(a Attribute) ([]byte, bool) {
	for v := range list.All(a) {
		return v.Data.Serialize(), true
	}
	return nil, false
}

// Text returns a value of a string type, or "".
func (list AVPs) Text(a Attribute) string {
	value, _ := list.Bytes(a)
	return string(value)
}

// Uint32 returns an Unsigned32 or Enumerated.
func (list AVPs) Uint32(a Attribute) (uint32, bool) {
	value, _ := list.Bytes(a)
	decoded, err := datatype.DecodeUnsigned32(value)
	n, ok := decoded.(datatype.Unsigned32)
	return uint32(n), ok && err == nil && len(value) == n.Len()
}

// Time returns a Time, or the zero time.
func (list AVPs) Time(a Attribute) time.Time {
	value, _ := list.Bytes(a)
	if decoded, err := datatype.DecodeTime(value); err == nil {
		return time.Time(decoded.(datatype.Time))
	}
	return time.Time{}
}

// Group returns the members of a Grouped, or none.
func (list AVPs) Group(a Attribute) AVPs {
	for v := range list.All(a) {
		return v.Members()
	}
	return nil
}

// Members returns the members of a Grouped, or none.
func (v AVP) Members() AVPs {
	members, err := ParseAVPs(v.Data.Serialize())
	if err != nil {
		return nil
	}
	return members
}

// Append appends the AVPs as they are on the wire.
func (list AVPs) Append(dst []byte) []byte {
	for _, v := range list {
		start := len(dst)
		dst = append(dst, make([]byte, v.Len())...)
		_ = v.SerializeTo(dst[start:]) // fails only without data
	}
	return dst
}

// ParseAVPs is the reverse of Append. With an error it returns the AVPs before the fault.
// Their values are views of data. Each gets its type when it is read, so one that nobody
// reads costs nothing and can spoil nothing.
func ParseAVPs(data []byte) (list AVPs, err error) {
	const block = 8 // as many as an answer usually has
	var room []diam.AVP
	for len(data) > 0 {
		if len(list) == maxAVPs {
			return list, fmt.Errorf("there are more than %d AVPs", maxAVPs)
		}
		if len(room) == 0 {
			room, list = make([]diam.AVP, block), slices.Grow(list, block)
		}
		if !decodeAVP(&room[0], data) {
			return list, errors.New("an AVP's length is wrong")
		}
		list = append(list, AVP{&room[0]})
		data, room = data[min(room[0].Len(), len(data)):], room[1:] // some peers leave a group's last padding out
	}
	return list, nil
}

// decodeAVP reads a header (RFC 6733 §4.1). go-diameter's decoder formats an error for
// each AVP that is not in its dictionary, which cost more than all else in an exchange.
func decodeAVP(v *diam.AVP, data []byte) bool {
	const plainHeader, vendorHeader = 8, 12
	if len(data) < plainHeader {
		return false
	}
	v.Code, v.Flags, v.Length = binary.BigEndian.Uint32(data), data[4], int(binary.BigEndian.Uint32(data[4:])&0xffffff)
	header := plainHeader
	if v.Flags&avp.Vbit != 0 {
		header = vendorHeader
	}
	if v.Length < header || v.Length > len(data) {
		return false
	}
	if header == vendorHeader {
		v.VendorID = binary.BigEndian.Uint32(data[plainHeader:])
	}
	v.Data = datatype.Unknown(data[header:v.Length:v.Length])
	return true
}
