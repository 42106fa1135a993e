package store

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Tidy returns doc as it is stored: its main number and series without the
// spaces and dashes that people type. What is no number stays, for Compile to refuse.
func Tidy(doc pbx.Document) pbx.Document {
	doc.MainNumber = tidyNumber(doc.MainNumber)
	doc.Numbers = slices.Clone(doc.Numbers)
	for i, series := range doc.Numbers {
		doc.Numbers[i] = tidySeries(series)
	}
	return doc
}

func tidyNumber(typed string) string {
	if clean, err := number.CleanE164(typed); err == nil {
		return clean
	}
	return typed
}

func tidySeries(typed string) string {
	for _, mark := range []string{"!", ".."} {
		if first, rest, found := strings.Cut(typed, mark); found {
			if mark == ".." {
				rest = tidyNumber(rest)
			}
			return tidyNumber(first) + mark + rest
		}
	}
	return tidyNumber(typed)
}

// versionOf depends on the content alone, so it outlasts a restart, a reload and a restored backup.
func versionOf(encoded []byte) Version {
	sum := sha256.Sum256(encoded)
	return Version(hex.EncodeToString(sum[:12]))
}

// decode reads what yamlfile.EncodeJSON wrote, as far as it is right.
func decode(encoded []byte) (doc pbx.Document, errs yamlfile.Errors) {
	parsed, errs := yamlfile.ParseJSON("", encoded)
	if parsed == nil {
		return doc, errs
	}
	parsed.Decode(&doc, pbx.FormatVersion)
	return doc, parsed.Errors()
}
