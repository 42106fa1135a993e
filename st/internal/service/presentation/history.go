package presentation

import "github.com/trunkline-sip/trunkline/parser"

// ownsHistory reports whether this node is the last that could keep a private History-Info from the PBX.
func (v *View) ownsHistory() bool { return !v.trusted && !v.viaCSCF }

// hideHistory makes the private entries of History-Info anonymous (RFC 7044 §10.1.2).
func (e *Editor) hideHistory(m *parser.Message, v *View, hidden privacy, forwarding bool) {
	all := hidden&privHistory != 0 && v.ownsHistory() || hidden&privHeader != 0 && !v.trusted
	// The history of a call leads to its callee, so it names one who is hidden.
	if v.callee && !forwarding && (v.access == unsubscribed || hidden&privID != 0 && !v.trusted) {
		all = true
	}
	if all {
		diversionHeader.removeFrom(m) // the same history in an older form: RFC 5806
	}
	if !m.Has(parser.HeaderHistoryInfo) || !all && !v.ownsHistory() {
		return
	}
	e.rewrite(m, parser.HeaderHistoryInfo, func(dst, entry []byte) []byte {
		switch {
		case !all && !isMarkedPrivate(entry):
			return append(dst, entry...)
		case e.address.Parse(entry) != nil:
			return dst
		}
		return appendAnonymousEntry(dst, &e.address)
	})
}

// isMarkedPrivate looks for an escaped Privacy header in the text of an entry,
// since some senders put one in a tel URI, which has no headers.
func isMarkedPrivate(entry []byte) bool {
	const mark, none = "privacy=", "none"
	for i, c := range entry {
		rest := entry[i+1:]
		if (c == '?' || c == '&') && hasPrefixFold(rest, mark) && !hasPrefixFold(rest[len(mark):], none) {
			return true
		}
	}
	return false
}

func hasPrefixFold(text []byte, prefix string) bool {
	return len(text) >= len(prefix) && parser.EqualFold(text[:len(prefix)], prefix)
}

var entryPlaces = []string{"index", "rc", "mp", "np"}

// appendAnonymousEntry keeps an entry's place in the history, and why the call went there or left.
func appendAnonymousEntry(dst []byte, entry *parser.Address) []byte {
	dst = append(dst, "<"+anonymousURI...)
	if cause, ok := entry.URI.Params.Get("cause"); ok {
		dst = append(append(dst, ";cause="...), cause...)
	}
	if reason, ok := entry.URI.Header("Reason"); ok {
		dst = append(append(dst, "?Reason="...), reason...)
	}
	dst = append(dst, '>')
	for name, value := range entry.Params.All() {
		if isOneOf(name, entryPlaces) {
			dst = append(append(append(append(dst, ';'), name...), '='), value...)
		}
	}
	return dst
}
