package safexml

// xmlNamespace is bound to the prefix xml without being declared (Namespaces in XML §3).
const xmlNamespace = "http://www.w3.org/XML/1998/namespace"

// scope holds the namespace declarations of the open elements.
type scope struct {
	uris     map[string][]string // by prefix, the innermost last
	prefixes map[string][]string // by URI
}

func newScope() *scope {
	s := &scope{map[string][]string{}, map[string][]string{}}
	s.enter(Namespace{"", ""}, Namespace{"xml", xmlNamespace})
	return s
}

func (s *scope) enter(declared ...Namespace) {
	for _, n := range declared {
		s.uris[n.Prefix] = append(s.uris[n.Prefix], n.URI)
		if n.Prefix != "" {
			s.prefixes[n.URI] = append(s.prefixes[n.URI], n.Prefix)
		}
	}
}

func (s *scope) leave(declared ...Namespace) {
	for _, n := range declared {
		s.uris[n.Prefix] = s.uris[n.Prefix][:len(s.uris[n.Prefix])-1]
		if n.Prefix != "" {
			s.prefixes[n.URI] = s.prefixes[n.URI][:len(s.prefixes[n.URI])-1]
		}
	}
}

func (s *scope) uri(prefix string) (string, bool) { return last(s.uris[prefix]) }

// prefix returns the latest prefix for a URI, unless that has since been bound to another.
func (s *scope) prefix(uri string) (string, bool) {
	prefix, ok := last(s.prefixes[uri])
	bound, _ := s.uri(prefix)
	return prefix, ok && bound == uri
}

func last(stack []string) (string, bool) {
	if len(stack) == 0 {
		return "", false
	}
	return stack[len(stack)-1], true
}
