package pbxtool

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// document is one PBX in a YAML or JSON file.
type document struct {
	*yamlfile.Document
	file        string
	linesBefore int // if it was parsed apart from its file
}

func (d document) Place(field string) string {
	if d.linesBefore == 0 {
		return d.Document.Place(field)
	}
	return fmt.Sprintf("%s:%d", d.file, d.linesBefore+1)
}

func readDocuments(name string, data []byte) (s source) {
	docs, errs, isList := parseJSONList(name, data)
	if !isList {
		docs, errs = parseYAML(name, data)
	}
	for _, from := range docs {
		var doc pbx.Document
		if from.Decode(&doc, pbx.FormatVersion) {
			s.entries = append(s.entries, entry{doc.ID, func(pbx.Document) pbx.Document { return doc }, from})
		}
	}
	s.faults = func() yamlfile.Errors {
		all := appendMoved(nil, errs, 0)
		for _, doc := range docs {
			all = appendMoved(all, doc.Errors(), doc.linesBefore)
		}
		all.Sort()
		return all
	}
	return s
}

func appendMoved(all, errs yamlfile.Errors, lines int) yamlfile.Errors {
	for _, err := range errs {
		err.Line += lines
		all = append(all, err)
	}
	return all
}

func parseYAML(name string, data []byte) (docs []document, errs yamlfile.Errors) {
	parsed, errs := yamlfile.Parse(name, data)
	for _, doc := range parsed {
		docs = append(docs, document{Document: doc})
	}
	return docs, errs
}

// parseJSONList parses each PBX of {"pbxs": [...]} alone, since an export is
// far larger than one document may be. Anything else is left to parseYAML.
func parseJSONList(name string, data []byte) (docs []document, errs yamlfile.Errors, isList bool) {
	text, _ := yamlfile.CleanText(data)
	decoder := json.NewDecoder(strings.NewReader(text))
	comes := func(tokens ...json.Token) bool {
		for _, want := range tokens {
			if got, _ := decoder.Token(); got != want {
				return false
			}
		}
		return true
	}
	if !comes(json.Delim('{'), "pbxs", json.Delim('[')) {
		return nil, nil, false
	}
	for counted, lines := 0, 0; decoder.More(); {
		var item json.RawMessage
		err := decoder.Decode(&item)
		start := int(decoder.InputOffset()) - len(item)
		counted, lines = start, lines+strings.Count(text[counted:start], "\n")
		if err != nil {
			return docs, append(errs, yamlfile.Error{File: name, Line: lines + 1, Cause: fmt.Sprintf("the next PBX is not JSON: %v", err)}), true
		}
		doc, faults := yamlfile.ParseJSON(name, item)
		if errs = appendMoved(errs, faults, lines); doc != nil {
			docs = append(docs, document{doc, name, lines})
		}
	}
	return docs, errs, comes(json.Delim(']'), json.Delim('}')) && strings.TrimSpace(text[decoder.InputOffset():]) == ""
}
