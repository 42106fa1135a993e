package admin

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// putAttempts bounds a request when others keep changing the same PBX.
const putAttempts = 32

// pbxPage is the response to a list.
type pbxPage struct {
	PBXs  []pbx.Document `yaml:"pbxs"`
	ETags []Tag          `yaml:"etags"`
	Next  string         `yaml:"next"`
}

func (a *api) listPBXs(w http.ResponseWriter, r *http.Request) error {
	values := r.URL.Query()
	limit, err := strconv.Atoi(cmp.Or(values.Get("limit"), strconv.Itoa(store.DefaultLimit)))
	if err != nil || limit < 1 || limit > store.MaxLimit {
		return problemf(http.StatusBadRequest, "limit is a number from 1 to %d", store.MaxLimit)
	}
	withTags, err := isSet(r, "etags")
	if err != nil {
		return err
	}
	records, next, err := a.PBXs.List(r.Context(), store.Query{After: values.Get("after"), Limit: limit, Number: values.Get("number")})
	if err != nil {
		return err
	}
	if len(records) == 0 && next == "" { // the encoders would leave the empty list out
		mediaType, text := jsonType, `{"pbxs":[]}`
		if wantsYAML(r) {
			mediaType, text = yamlType, "pbxs: []"
		}
		w.Header().Set("Content-Type", mediaType)
		_, _ = io.WriteString(w, text+"\n") // fails only if the client has gone
		return nil
	}
	page := pbxPage{Next: next}
	for i := range records {
		page.PBXs = append(page.PBXs, records[i].Document)
		if withTags {
			page.ETags = append(page.ETags, Tag{records[i].Document.ID, string(records[i].Version)})
		}
	}
	respondDocument(w, r, http.StatusOK, &page)
	return nil
}

func (a *api) getPBX(w http.ResponseWriter, r *http.Request) error {
	record, err := a.PBXs.Get(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	if tags := r.Header.Values("If-None-Match"); names(tags, record.Version, true) {
		w.Header().Set("ETag", entityTag(record.Version))
		w.WriteHeader(http.StatusNotModified)
		return nil
	}
	if err := checkConditions(r, record.Version); err != nil {
		return err
	}
	respondRecord(w, r, http.StatusOK, &record)
	return nil
}

func respondRecord(w http.ResponseWriter, r *http.Request, status int, record *store.Record) {
	w.Header().Set("ETag", entityTag(record.Version))
	respondDocument(w, r, status, &record.Document)
}

func (a *api) putPBX(w http.ResponseWriter, r *http.Request) error {
	var doc pbx.Document
	if err := readDocument(w, r, yamlfile.MaxDocumentSize, &doc); err != nil {
		return err
	}
	doc.ID = cmp.Or(doc.ID, r.PathValue("id"))
	before, after, err := a.replace(r, &doc)
	if err != nil {
		return err
	}
	status := http.StatusOK
	if before == "" {
		status = http.StatusCreated
	}
	respondRecord(w, r, status, &store.Record{Document: store.Tidy(doc), Version: after})
	return nil
}

func (a *api) deletePBX(w http.ResponseWriter, r *http.Request) error {
	_, _, err := a.replace(r, nil)
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// replace stores or deletes the PBX of the path, if the request's conditions
// hold for the very version that it replaces. No PBX has the version "".
func (a *api) replace(r *http.Request, doc *pbx.Document) (before, after store.Version, err error) {
	dryRun, err := isDryRun(r)
	if err != nil {
		return "", "", err
	}
	id := r.PathValue("id")
	for range putAttempts {
		current, err := a.PBXs.Get(r.Context(), id)
		if err != nil && !errors.Is(err, store.ErrUnreadable) && (doc == nil || !errors.Is(err, store.ErrNotFound)) {
			return "", "", err
		}
		if err := checkConditions(r, current.Version); err != nil {
			return "", "", err
		}
		change := store.Change{ID: id, Document: doc, IfVersion: current.Version, MustBeNew: current.Version == ""}
		versions, err := a.PBXs.Apply(r.Context(), []store.Change{change}, dryRun)
		if err == nil {
			return current.Version, versions[0], nil
		}
		if !errors.Is(err, store.ErrVersion) && !errors.Is(err, store.ErrExists) && !errors.Is(err, store.ErrNotFound) {
			return "", "", err
		}
	}
	return "", "", fmt.Errorf("%w: others keep changing the PBX", store.ErrUnavailable)
}

// checkConditions evaluates If-Match and If-None-Match (RFC 9110 §13.2.2).
func checkConditions(r *http.Request, current store.Version) error {
	id := r.PathValue("id")
	if tags := r.Header.Values("If-Match"); len(tags) > 0 && !names(tags, current, false) {
		if current != "" {
			return fmt.Errorf("PBX %.80q: %w", id, store.ErrVersion)
		}
		missing := problemOf(fmt.Errorf("PBX %.80q: %w", id, store.ErrNotFound))
		missing.Status, missing.Title = http.StatusPreconditionFailed, http.StatusText(http.StatusPreconditionFailed)
		return missing
	}
	if names(r.Header.Values("If-None-Match"), current, true) {
		return fmt.Errorf("PBX %.80q: %w", id, store.ErrExists)
	}
	return nil
}

// names reports whether a list of entity tags has the version, even if a shell took off the quotes.
func names(tags []string, version store.Version, weak bool) bool {
	for tag := range strings.SplitSeq(strings.Join(tags, ","), ",") {
		if tag = strings.TrimSpace(tag); weak {
			tag = strings.TrimPrefix(tag, "W/")
		}
		if version != "" && (tag == "*" || strings.Trim(tag, `"`) == string(version)) {
			return true
		}
	}
	return false
}
