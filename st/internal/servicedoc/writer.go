package servicedoc

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// writer makes the elements of one document, and gathers what cannot be written.
type writer struct {
	errs    yamlfile.Errors
	ruleIDs map[string]bool
}

func (w *writer) finish(root *safexml.Element) (*safexml.Element, error) {
	if len(w.errs) > 0 {
		return nil, w.errs
	}
	return root, nil
}

// text refuses what XML cannot hold, and line breaks, which a reader takes for layout.
func (w *writer) text(path, text string) string {
	isRefused := func(r rune) bool { return r < ' ' && r != '\t' || r == 0xFFFE || r == 0xFFFF }
	if !utf8.ValidString(text) || strings.ContainsFunc(text, isRefused) {
		w.errs.Addf(path, "%q has a line break or another character that is not text", text)
	}
	return text
}

// texts returns an element for each item of a list.
func (w *writer) texts(namespace, name, path string, list []string) (all []*safexml.Element) {
	for i, item := range list {
		all = append(all, safexml.NewText(namespace, name, w.text(yamlfile.Item(path, i), item)))
	}
	return all
}

// keyword returns the one of names that text spells.
func (w *writer) keyword(path, text string, names ...string) string {
	i, err := yamlfile.Choose(text, names...)
	if err != nil {
		w.errs.Addf(path, "%v", err)
	}
	return names[i]
}

// truth returns "true" or "false" for any way of writing them, and "" for "".
func (w *writer) truth(path, text string) string {
	if text == "" {
		return ""
	}
	value, err := yamlfile.ParseBool(text)
	if err != nil {
		w.errs.Addf(path, "%v", err)
	}
	return strconv.FormatBool(value)
}

// flag returns an empty element if set, and else nil.
func flag(namespace, name string, set bool) *safexml.Element {
	if !set {
		return nil
	}
	return safexml.New(namespace, name)
}
