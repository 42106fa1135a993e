package config

import (
	"io/fs"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	maxListeners     = 64
	minProbeInterval = 10 * time.Millisecond
)

// Load reads the node file at path and the files that it names. Its error is
// a [yamlfile.Errors] with every fault, by file and line, the node file first.
func Load(path string) (*Node, error) {
	n, err := LoadFS(hostFS{}, path)
	if err != nil {
		return nil, err
	}
	if n.File, err = filepath.Abs(path); err != nil { // absolute, so that a reload's faults are of use in any directory
		n.File = path
	}
	return n, nil
}

// LoadFS is Load for files in fsys.
func LoadFS(fsys fs.FS, path string) (*Node, error) {
	f := files{fsys, path}
	docs, errs := f.documents(path)
	if len(docs) == 0 {
		if len(errs) == 0 {
			errs = yamlfile.Errors{{File: path, Line: 1, Cause: "the file is empty; it needs domain and sip.listen"}}
		}
		return nil, hidePasswords(errs)
	}
	for _, extra := range docs[1:] {
		extra.Errorf("", `a node file holds one document; remove the "---" line before this`)
	}
	n, doc := defaults(), docs[0]
	var pbxErrs yamlfile.Errors
	if doc.Decode(n, formatVersion) {
		n.checkTimers(doc)
		n.checkLicence(doc)
		n.checkListeners(doc)
		n.checkDNSServers(doc)
		n.SIP.TLS.load(f, doc)
		n.loadDiameter(f, doc)
		n.checkHSS(doc)
		n.checkCharging(doc)
		n.checkMCID(doc)
		n.Trace.HEP.check(doc)
		n.Cluster.load(f, doc)
		n.Cluster.hideSplitPassword(doc)
		n.Admin.TLS.Pair = f.keyPair(doc, "admin.tls", n.Admin.TLS.Certificate, n.Admin.TLS.Key)
		doc.Report(n.Compile())
		n.PBXs, pbxErrs = loadPBXs(f, n, doc)
	}
	if errs = append(hidePasswords(allErrors(errs, docs)), pbxErrs...); len(errs) > 0 {
		return nil, errs
	}
	return n, nil
}

// allErrors returns the faults of one file in the order of its lines.
func allErrors(syntax yamlfile.Errors, docs []*yamlfile.Document) yamlfile.Errors {
	all := syntax
	for _, doc := range docs {
		all = append(all, doc.Errors()...)
	}
	all.Sort()
	return all
}

func (n *Node) checkTimers(doc *yamlfile.Document) {
	if n.SIP.T2 < n.SIP.T1 && !doc.Refused("sip.t2") {
		doc.Errorf("sip.t1", "%v is longer than sip.t2 (%v)", n.SIP.T1, n.SIP.T2)
	}
	if s := n.Session; s.Expires != 0 && s.Expires < s.MinExpires {
		doc.Errorf("session.expires", "%gs is shorter than session.min_expires (%gs); 0 asks for no session timer", s.Expires.Seconds(), s.MinExpires.Seconds())
	}
	if interval := n.Routing.ProbeInterval; interval != 0 && interval < minProbeInterval {
		doc.Errorf("routing.probe_interval", "%v is too small; the least is %v, or 0 for no probes", interval, minProbeInterval)
	}
}

func (n *Node) checkLicence(doc *yamlfile.Document) {
	if n.Licence.Calls == 0 && !n.Licence.Expires.IsZero() {
		doc.Errorf("licence.calls", "is required, and at least 1, in a licence that expires")
	}
}

func (n *Node) checkListeners(doc *yamlfile.Document) {
	if len(n.SIP.Listen) > maxListeners {
		doc.Errorf("sip.listen", "has %d items; the most is %d", len(n.SIP.Listen), maxListeners)
		return
	}
	for i, l := range n.SIP.Listen {
		field := yamlfile.Item("sip.listen", i)
		taken := func(other Listener) bool {
			return other.Transport.Reliable() == l.Transport.Reliable() && overlap(other.Addr, l.Addr)
		}
		if j := slices.IndexFunc(n.SIP.Listen[:i], taken); j >= 0 {
			doc.Errorf(field, "%v is a duplicate: %v has that address and port", l, n.SIP.Listen[j])
		}
		if l.Transport.Reliable() && overlap(l.Addr, n.Admin.Listen) && !doc.Refused("admin.listen") {
			doc.Errorf(field, "%v takes the port of admin.listen (%v)", l, n.Admin.Listen)
		}
		if t := n.SIP.TLS; l.Transport == parser.TLS && t.Certificate == "" && t.Key == "" && !doc.Refused("sip.tls.certificate") {
			doc.Errorf(field, "a tls listener needs sip.tls.certificate and sip.tls.key")
		}
	}
}

// overlap reports whether two sockets of one protocol would take each other's traffic.
func overlap(a, b netip.AddrPort) bool {
	return a.Port() != 0 && a.Port() == b.Port() && a.Addr().Is4() == b.Addr().Is4() &&
		(a.Addr() == b.Addr() || a.Addr().IsUnspecified() || b.Addr().IsUnspecified())
}

func (n *Node) checkDNSServers(doc *yamlfile.Document) {
	for i, server := range n.DNS.Servers {
		if server.Port() == 0 || server.Addr().IsUnspecified() {
			doc.Errorf(yamlfile.Item("dns.servers", i), "%v is not an address and port that can be reached", server)
		}
	}
}
