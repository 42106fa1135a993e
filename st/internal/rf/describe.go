package rf

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

const (
	headerSize = 20
	maxDepth   = 8
)

// Describe returns the AVPs of a whole message as a value that marshals to a JSON
// object, in their order and by their names. An AVP that repeats is a list.
func Describe(message []byte) (any, error) {
	if len(message) < headerSize || message[0] != 1 || int(binary.BigEndian.Uint32(message)&0xffffff) != len(message) {
		return nil, errors.New("it is not a Diameter message")
	}
	avps, err := diameter.ParseAVPs(message[headerSize:])
	if err != nil {
		return nil, err
	}
	return describe(avps, 0), nil
}

type member struct {
	name   string
	values []any
}

type object []member

func describe(avps diameter.AVPs, depth int) (members object) {
	places := map[string]int{}
	for _, v := range avps {
		name, value := describeAVP(v, depth)
		if _, seen := places[name]; !seen {
			places[name], members = len(members), append(members, member{name: name})
		}
		members[places[name]].values = append(members[places[name]].values, value)
	}
	return members
}

func describeAVP(v diameter.AVP, depth int) (name string, value any) {
	data := v.Data.Serialize()
	i := slices.IndexFunc(dictionary, func(a *attribute) bool { return a.Code == v.Code && a.Vendor == v.VendorID })
	if i < 0 {
		return fmt.Sprintf("AVP-%d-%d", v.VendorID, v.Code), hex.EncodeToString(data)
	}
	switch a := dictionary[i]; {
	case a.kind == text:
		return a.name, string(data)
	case a.kind == grouped && depth < maxDepth:
		return a.name, describe(v.Members(), depth+1)
	case a.kind == grouped || len(data) != 4:
		return a.name, hex.EncodeToString(data)
	case a.kind == timestamp:
		return a.name, diameter.AVPs{v}.Time(a.Attribute).UTC()
	case a.kind == signed:
		return a.name, int32(binary.BigEndian.Uint32(data))
	default:
		return a.name, binary.BigEndian.Uint32(data)
	}
}

// MarshalJSON keeps the order, which a map would not.
func (o object) MarshalJSON() ([]byte, error) {
	out := bytes.NewBufferString("{")
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	for i, m := range o {
		if i > 0 {
			out.WriteByte(',')
		}
		fmt.Fprintf(out, "%q:", m.name)
		var value any = m.values
		if len(m.values) == 1 {
			value = m.values[0]
		}
		if err := encoder.Encode(value); err != nil {
			return nil, err
		}
	}
	return append(out.Bytes(), '}'), nil
}
