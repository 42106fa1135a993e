package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const yamlType = "application/yaml" // RFC 9512

func readBody(w http.ResponseWriter, r *http.Request, limit int64) (body []byte, err error) {
	if r.ContentLength <= limit {
		body, err = io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge || r.ContentLength > limit {
		size := fmt.Sprintf("%d KiB", limit>>10)
		if limit >= 1<<20 {
			size = fmt.Sprintf("%d MiB", limit>>20)
		}
		return nil, problemf(http.StatusRequestEntityTooLarge, "the body is larger than %s", size)
	}
	if err != nil {
		return nil, problemf(http.StatusBadRequest, "the body did not arrive whole: %v", rootCause(err))
	}
	return body, nil
}

// sendsJSON goes by the body where the type names neither format, as curl's default does not.
func sendsJSON(r *http.Request, body []byte) bool {
	mediaType := strings.ToLower(r.Header.Get("Content-Type"))
	if isJSON := strings.Contains(mediaType, "json"); isJSON || strings.Contains(mediaType, "yaml") {
		return isJSON
	}
	const enough = 1024
	head, _ := yamlfile.CleanText(body[:min(len(body), enough)])
	rest, braced := strings.CutPrefix(strings.TrimSpace(head), "{")
	return braced && strings.HasPrefix(strings.TrimSpace(rest), `"`)
}

// readDocument decodes a body of one document as a file's is.
func readDocument(w http.ResponseWriter, r *http.Request, limit int64, into any) error {
	body, err := readBody(w, r, limit)
	if err != nil {
		return err
	}
	docs := make([]*yamlfile.Document, 1)
	var errs yamlfile.Errors
	if sendsJSON(r, body) {
		docs[0], errs = yamlfile.ParseJSON("body", body)
	} else {
		docs, errs = yamlfile.Parse("body", body)
	}
	switch {
	case len(errs) > 0:
		return problemf(http.StatusBadRequest, "%v", errs[0])
	case len(docs) != 1:
		return problemf(http.StatusBadRequest, "the body must be one JSON or YAML document, and has %d", len(docs))
	}
	docs[0].Decode(into, pbx.FormatVersion)
	if faults := faultsOf(docs[0].Errors(), 0, r.PathValue("id")); len(faults) > 0 {
		return &store.Invalid{Faults: faults}
	}
	return nil
}

func faultsOf(errs yamlfile.Errors, change int, id string) (faults []store.Fault) {
	for _, e := range errs[:min(len(errs), maxFaults+1)] {
		field := e.Field
		if e.UnknownKey != "" {
			field = strings.TrimPrefix(fmt.Sprintf("%s.%.80s", field, e.UnknownKey), ".")
		}
		faults = append(faults, store.Fault{Change: change, ID: id, Field: field, Cause: e.Cause})
	}
	return faults
}

// wantsYAML reports whether Accept prefers YAML to JSON (RFC 9110 §12.5.1).
func wantsYAML(r *http.Request) bool {
	var ofYAML, ofJSON float64
	for item := range strings.SplitSeq(strings.Join(r.Header.Values("Accept"), ","), ",") {
		mediaType, params, _ := mime.ParseMediaType(item)
		quality, err := strconv.ParseFloat(params["q"], 64)
		if err != nil {
			quality = 1
		}
		if strings.HasSuffix(mediaType, "yaml") {
			ofYAML = max(ofYAML, quality)
		} else if mediaType == jsonType {
			ofJSON = quality
		}
	}
	return ofYAML > ofJSON
}

func respondDocument[T any](w http.ResponseWriter, r *http.Request, status int, doc *T) {
	mediaType, encode := jsonType, func(doc *T) []byte { return append(yamlfile.EncodeJSON(doc), '\n') }
	if wantsYAML(r) {
		mediaType, encode = yamlType, yamlfile.EncodeYAML[T]
	}
	w.Header().Set("Content-Type", mediaType)
	w.WriteHeader(status)
	_, _ = w.Write(encode(doc)) // fails only if the client has gone
}

func isDryRun(r *http.Request) (bool, error) { return isSet(r, "dry_run") }

func isSet(r *http.Request, parameter string) (bool, error) {
	query := r.URL.Query()
	if query.Get(parameter) == "" {
		return query.Has(parameter), nil
	}
	i, err := yamlfile.Choose(query.Get(parameter), "true", "false", "1", "0")
	if err != nil {
		return false, problemf(http.StatusBadRequest, "%s is true or false", parameter)
	}
	return i%2 == 0, nil
}

// readJSON decodes a body that is one JSON object, with no key that into lacks.
func readJSON(w http.ResponseWriter, r *http.Request, limit int64, into any) error {
	body, err := readBody(w, r, limit)
	if err != nil {
		return err
	}
	if err := decode(bytes.TrimPrefix(body, []byte(byteOrderMark)), into); err != nil {
		return problemf(http.StatusBadRequest, "%s", strings.TrimPrefix(err.Error(), "json: "))
	}
	return nil
}

func decode(body []byte, into any) error {
	if err := json.Unmarshal(body, new(json.RawMessage)); err != nil {
		return fmt.Errorf("the body is not JSON: %w", err)
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok { // its own text speaks of Go types
		if wrong.Field == "" {
			return errors.New("the body must be a JSON object")
		}
		return fmt.Errorf("%q cannot be a JSON %s", wrong.Field, wrong.Value)
	}
	return err
}

func respond(w http.ResponseWriter, body any) {
	w.Header().Set("Content-Type", jsonType)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}
