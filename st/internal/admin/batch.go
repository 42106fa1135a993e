package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Limits on one apply.
const (
	maxBatchBytes   = 256 << 20
	maxBatchChanges = 250_000
)

var errTooManyChanges = problemf(http.StatusRequestEntityTooLarge, "one request stores and deletes at most %d PBXs", maxBatchChanges)

func (a *api) applyPBXs(w http.ResponseWriter, r *http.Request) error {
	dryRun, err := isDryRun(r)
	if err != nil {
		return err
	}
	a.importing.Lock()
	defer a.importing.Unlock()
	body, err := readBody(w, r, maxBatchBytes)
	if err != nil {
		return err
	}
	var b batchReader
	if sendsJSON(r, body) {
		err = b.readJSON(body)
	} else {
		err = b.readYAML(body)
	}
	if _, known := errors.AsType[*Problem](err); err != nil && !known {
		err = problemf(http.StatusBadRequest, "%v", err)
	}
	if err != nil {
		return err
	}
	if len(b.faults) > 0 {
		return &store.Invalid{Faults: b.faults}
	}
	changes, err := b.changes()
	if err != nil {
		return err
	}
	if _, err := a.PBXs.Apply(r.Context(), changes, dryRun); err != nil {
		return err
	}
	respond(w, applied{len(b.stored), len(b.deleted), dryRun})
	return nil
}

// batchReader gathers the changes of an apply.
type batchReader struct {
	stored, deleted []store.Change
	tags            []Tag
	faults          []store.Fault
}

// changes returns them with their conditions. A condition that no change has
// is refused, or else a slip in an id would make a change unconditional.
func (b *batchReader) changes() ([]store.Change, error) {
	changes := slices.Concat(b.stored, b.deleted)
	unconditional := make(map[string]*store.Change, len(changes))
	for i := range changes {
		unconditional[changes[i].ID] = &changes[i]
	}
	for _, tag := range b.tags {
		change := unconditional[tag.ID]
		if change == nil {
			return nil, problemf(http.StatusBadRequest, `"etags" names PBX %.80q twice, or the request does not change it`, tag.ID)
		}
		change.IfVersion, change.MustBeNew = store.Version(strings.Trim(tag.ETag, `"`)), tag.ETag == ""
		if change.IfVersion == "" && !change.MustBeNew {
			return nil, problemf(http.StatusBadRequest, `the etag of PBX %.80q has nothing in its quotes`, tag.ID)
		}
		delete(unconditional, tag.ID)
	}
	return changes, nil
}

// add takes a PBX, or the faults of one that did not parse.
func (b *batchReader) add(parsed *yamlfile.Document, errs yamlfile.Errors) error {
	doc := new(pbx.Document)
	if parsed != nil {
		parsed.Decode(doc, pbx.FormatVersion)
		errs = parsed.Errors()
	}
	if b.faults = append(b.faults, faultsOf(errs, len(b.stored), doc.ID)...); len(b.faults) > maxFaults {
		return problemOfFaults(b.faults)
	}
	b.stored = append(b.stored, store.Change{ID: doc.ID, Document: doc})
	return b.checkCount()
}

func (b *batchReader) delete(id string) error {
	b.deleted = append(b.deleted, store.Change{ID: id, MustExist: true})
	return b.checkCount()
}

func (b *batchReader) addTag(parsed *yamlfile.Document, errs yamlfile.Errors) error {
	var tag Tag
	if parsed != nil {
		parsed.Decode(&tag, pbx.FormatVersion)
		errs = parsed.Errors()
	}
	if len(errs) > 0 {
		return yamlfile.Error{File: yamlfile.Item("etags", len(b.tags)), Field: errs[0].Field, Cause: errs[0].Cause}
	}
	b.tags = append(b.tags, tag)
	return b.checkCount()
}

func (b *batchReader) checkCount() error {
	if max(len(b.stored)+len(b.deleted), len(b.tags)) > maxBatchChanges {
		return errTooManyChanges
	}
	return nil
}

// readYAML takes documents that are batches or single PBXs, so that PBX files can be sent as they are.
func (b *batchReader) readYAML(body []byte) error {
	docs, errs := yamlfile.Parse("body", body)
	if len(errs) > 0 {
		return errs[0]
	}
	if len(docs) == 0 {
		return errors.New(`the body is empty; it needs "pbxs" or "delete"`)
	}
	for _, doc := range docs {
		if err := b.readYAMLDocument(doc); err != nil {
			return err
		}
	}
	return nil
}

func (b *batchReader) readYAMLDocument(doc *yamlfile.Document) error {
	items, hasPBXs := doc.List("pbxs")
	if _, hasDeletions := doc.List("delete"); !hasPBXs && !hasDeletions {
		return b.add(doc, nil)
	}
	doc.Skip("pbxs")
	var rest Batch
	if doc.Decode(&rest, pbx.FormatVersion); len(doc.Errors()) > 0 {
		return doc.Errors()[0]
	}
	b.tags = append(b.tags, rest.ETags...)
	for _, item := range items {
		if err := b.add(item, nil); err != nil {
			return err
		}
	}
	for _, id := range rest.Delete {
		if err := b.delete(id); err != nil {
			return err
		}
	}
	return nil
}

// readJSON hands the PBXs to the strict decoder one by one, so that its limits are those of each.
func (b *batchReader) readJSON(body []byte) error {
	text, err := yamlfile.CleanText(body)
	if err != nil {
		return err
	}
	stream := json.NewDecoder(strings.NewReader(text))
	if first, _ := stream.Token(); first != json.Delim('{') {
		return errors.New(`the body must be a JSON object with "pbxs" or "delete"`)
	}
	for stream.More() {
		if err := b.readJSONList(stream); err != nil {
			return err
		}
	}
	if _, err := stream.Token(); err != nil {
		return notJSON(stream, err)
	}
	if _, err := stream.Token(); !errors.Is(err, io.EOF) {
		return errors.New("the body is not JSON: something follows the object")
	}
	return nil
}

func (b *batchReader) readJSONList(stream *json.Decoder) error {
	key, err := stream.Token()
	if err != nil {
		return notJSON(stream, err)
	}
	if key != "pbxs" && key != "delete" && key != "etags" {
		return fmt.Errorf(`unknown key %.80q; the body has "pbxs", "delete" and "etags"`, key)
	}
	switch first, err := stream.Token(); {
	case err != nil:
		return notJSON(stream, err)
	case first == nil:
		return nil
	case first != json.Delim('['):
		return fmt.Errorf("%q must be a list", key)
	}
	for stream.More() {
		if err := b.readJSONItem(stream, key); err != nil {
			return err
		}
	}
	if _, err := stream.Token(); err != nil {
		return notJSON(stream, err)
	}
	return nil
}

func (b *batchReader) readJSONItem(stream *json.Decoder, key json.Token) error {
	var item json.RawMessage
	if err := stream.Decode(&item); err != nil {
		return notJSON(stream, err)
	}
	switch key {
	case "pbxs":
		return b.add(yamlfile.ParseJSON("", item))
	case "etags":
		return b.addTag(yamlfile.ParseJSON("", item))
	}
	var id string
	if json.Unmarshal(item, &id) != nil {
		return errors.New(`"delete" must be a list of ids, each in quotes`)
	}
	return b.delete(id)
}

func notJSON(stream *json.Decoder, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the body is not JSON: it ends too soon")
	}
	return fmt.Errorf("the body is not JSON after byte %d: %w", stream.InputOffset(), err)
}
