package sh

import (
	"fmt"
	"math"
	"strconv"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
)

// Key names one piece of repository data.
type Key struct {
	User       User
	Indication string
}

// Sequence is the version of repository data. It is 0 only when newly created.
type Sequence uint16

// Next returns the number that a change or a deletion gets (TS 29.328 §6.1.2.1).
func (s Sequence) Next() Sequence { return s%math.MaxUint16 + 1 }

// Data is a version of repository data. Its User has any wildcarded identity that the HSS matched.
type Data struct {
	Key
	Sequence Sequence
	// Content is nil if the data is absent or was deleted.
	Content *safexml.Element
}

func (d *Data) encode() (diameter.AVP, error) {
	repository := safexml.New("", "RepositoryData",
		safexml.NewText("", "ServiceIndication", d.Indication),
		safexml.NewText("", "SequenceNumber", strconv.Itoa(int(d.Sequence))))
	if d.Content != nil {
		repository.Add(safexml.New("", "ServiceData", d.Content))
	}
	text, err := safexml.New("", "Sh-Data", repository).Marshal("")
	return userData.Text(string(text)), err
}

// readShData returns nil if a message has no data.
func readShData(m *diameter.Message) (*safexml.Element, error) {
	text, _ := m.Bytes(userData)
	if len(text) == 0 {
		return nil, nil
	}
	root, err := safexml.Parse(text, safexml.Limits{Bytes: diameter.MaxMessageSize})
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: User-Data: %w", ErrUnrecognized, err)
	case root.Name.Local != "Sh-Data":
		return nil, fmt.Errorf("%w: User-Data holds <%.64s>, not <Sh-Data>", ErrUnrecognized, root.Name.Local)
	}
	return root, nil
}

func readRepository(user User, shData *safexml.Element) (all []Data, err error) {
	for e := range shData.All("RepositoryData") {
		data := Data{Key: Key{user, e.Child("ServiceIndication").Value()}}
		written, content := e.Child("SequenceNumber").Value(), e.Child("ServiceData")
		number, err := strconv.ParseUint(written, 10, 16)
		switch {
		case data.Indication == "":
			return nil, fmt.Errorf("%w: RepositoryData has no ServiceIndication", ErrUnrecognized)
		case err != nil:
			return nil, fmt.Errorf("%w: the SequenceNumber %.32q is not from 0 to 65535", ErrUnrecognized, written)
		case content == nil:
		case len(content.Children) > 1 || content.Value() != "":
			return nil, fmt.Errorf("%w: ServiceData does not hold one XML element", ErrUnrecognized)
		case len(content.Children) == 1: // an empty ServiceData counts as none
			data.Content = content.Children[0]
		}
		data.Sequence = Sequence(number)
		all = append(all, data)
	}
	return all, nil
}

// readData finds the data of a key in a successful answer.
func readData(key Key, answer *diameter.Message) (Data, error) {
	absent := Data{Key: Key{key.User.asIn(answer), key.Indication}}
	shData, err := readShData(answer)
	if err != nil {
		return absent, err
	}
	all, err := readRepository(absent.User, shData)
	if err != nil {
		return absent, err
	}
	for _, data := range all {
		if data.Indication == key.Indication && data.Content != nil {
			return data, nil
		}
	}
	return absent, ErrNoData
}
