package store

import (
	"cmp"
	"fmt"
	"iter"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// maxPageBytes ends a page of very large PBXs before its limit.
const maxPageBytes = 8 << 20

// shelf yields the ids and documents of a store in order, starting at an id or where it would be.
type shelf func(from string) iter.Seq2[string, []byte]

func (s shelf) get(id string) (Record, error) {
	for found, encoded := range s(id) {
		if found == id {
			return recordOf(id, encoded)
		}
		break
	}
	return Record{}, about(id, ErrNotFound)
}

func (s shelf) list(query Query, index *pbx.Index) (records []Record, next string, err error) {
	if query.Number != "" {
		return s.search(query, index)
	}
	limit, size := query.PageSize(), 0
	for id, encoded := range s(query.After + "\x00") {
		if len(records) == limit || size > maxPageBytes {
			return records, records[len(records)-1].Document.ID, nil
		}
		record, err := recordOf(id, encoded)
		if err != nil {
			return nil, "", err
		}
		records, size = append(records, record), size+len(encoded)
	}
	return records, "", nil
}

// PageSize returns the Limit with its default and its bound applied.
func (q Query) PageSize() int { return min(cmp.Or(max(q.Limit, 0), DefaultLimit), MaxLimit) }

// Dialled returns the Number as + and digits.
func (q Query) Dialled() (string, error) {
	typed := strings.TrimSpace(strings.TrimPrefix(q.Number, "tel:"))
	if typed != "" && '1' <= typed[0] && typed[0] <= '9' { // a + in a URL's query arrives as a space
		typed = "+" + typed
	}
	clean, err := number.CleanE164(typed)
	if err != nil {
		return "", &Invalid{[]Fault{{Field: "number", Cause: err.Error()}}}
	}
	return clean, nil
}

func (s shelf) search(query Query, index *pbx.Index) ([]Record, string, error) {
	clean, err := query.Dialled()
	if err != nil {
		return nil, "", err
	}
	if holder := index.ByNumber([]byte(clean)); holder != nil && holder.ID > query.After {
		if record, err := s.get(holder.ID); err == nil { // it may have been deleted this instant
			return []Record{record}, "", nil
		}
	}
	return nil, "", nil
}

func recordOf(id string, encoded []byte) (Record, error) {
	doc, errs := decode(encoded)
	if len(errs) > 0 {
		return Record{}, about(id, errs[0])
	}
	return Record{Tidy(doc), versionOf(encoded)}, nil
}

func about(id string, err error) error { return fmt.Errorf("PBX %.80q: %w", id, err) }
