package servicedoc

import (
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/service/presentation"
)

// The values of default-behaviour (TS 24.607, TS 24.608).
const (
	restricted    = "presentation-restricted"
	notRestricted = "presentation-not-restricted"
)

// What only an operator may set has no place in simservs, and so is in attributes of our own.

func (w *writer) presentation(service, path, access string) *safexml.Element {
	if access == "" {
		return nil
	}
	access = w.keyword(path, access, "active", "override", "none")
	e := newService(service, access != "none")
	if access == "override" {
		e.AddAttr(Namespace, "override", "true")
	}
	return e
}

func (r *reader) presentation(e *safexml.Element) string {
	r.open(e, "active", "st:override").close()
	switch override := r.ownFlag(e, "override"); {
	case e == nil:
		return ""
	case !r.isActive(e):
		return "none"
	case override:
		return "override"
	}
	return "active"
}

func (r *reader) ownFlag(e *safexml.Element, name string) bool {
	text, ok := e.Attr(Namespace, name)
	return ok && r.boolean(e, text)
}

func (w *writer) restriction(service, path string, doc presentation.RestrictionDocument) *safexml.Element {
	if doc == (presentation.RestrictionDocument{}) {
		return nil
	}
	mode := w.keyword(path+".mode", doc.Mode, "none", "permanent", "default_restricted", "default_presented")
	e := newService(service, mode != "none")
	if mode == "permanent" {
		e.AddAttr(Namespace, "permanent", "true")
	}
	if doc.Level != "" {
		e.AddAttr(Namespace, "level", w.keyword(path+".level", doc.Level, "id", "all"))
	}
	switch mode {
	case "permanent", "default_restricted":
		e.Add(safexml.NewText(simservs, "default-behaviour", restricted))
	case "default_presented":
		e.Add(safexml.NewText(simservs, "default-behaviour", notRestricted))
	}
	return e
}

func (r *reader) restriction(e *safexml.Element) (doc presentation.RestrictionDocument) {
	if e == nil {
		return doc
	}
	content := r.open(e, "active", "st:permanent", "st:level")
	behaviour := strings.ToLower(trim(r.text(content.one(simservs, "default-behaviour"))))
	content.close()
	if level, ok := e.Attr(Namespace, "level"); ok {
		if doc.Level = strings.ToLower(trim(level)); doc.Level != "id" && doc.Level != "all" {
			r.failf(e, "the level %q is not id or all", level)
		}
	}
	switch permanent := r.ownFlag(e, "permanent"); {
	case behaviour != "" && behaviour != restricted && behaviour != notRestricted:
		r.failf(e, "the default-behaviour %q is not %s or %s", behaviour, restricted, notRestricted)
	case permanent && behaviour == notRestricted:
		r.failf(e, "is permanent, so its default-behaviour cannot be %s", notRestricted)
	case !r.isActive(e):
		doc.Mode = "none"
	case permanent:
		doc.Mode = "permanent"
	case behaviour == notRestricted:
		doc.Mode = "default_presented"
	default:
		doc.Mode = "default_restricted"
	}
	return doc
}
