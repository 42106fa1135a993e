package dialog

import (
	"github.com/trunkline-sip/trunkline/dialog/pack"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// code lists what another table needs of a dialog. Of the flow that is the far
// end alone, since the rest numbers things of this process's.
func (r *record) code(c *pack.Coder, d *Dialog) {
	pack.Number(c, &r.localTag)
	pack.Number(c, &r.firstSeq, &r.localSeq, &r.remoteSeq, &r.sessionSeq)
	c.Bool(&r.ours, &r.heard, &r.secure, &r.established)
	c.Array(r.flow.IP[:])
	pack.Number(c, &r.flow.Port, &r.flow.ConnPort)
	pack.Enum(c, &r.flow.Transport, parser.TLS)
	c.Bytes(&d.CallID, &d.RemoteTag, &d.Local, &d.Remote, &d.Target, &d.Routes)
}

// Save writes a dialog for [Table.Load]. The version of the format is the user's to keep.
func (t *Table) Save(id ID, c *pack.Coder) {
	r := t.record(id)
	d := t.view(r)
	r.code(c, &d)
}

// Load makes a dialog that some table has saved, and passes over so many CSeqs
// of ours, which may have been used since (RFC 3261 §12.2.2). It returns 0 if
// the coder has an error, or if a dialog here has that local tag.
func (t *Table) Load(c *pack.Coder, owner Owner, skip uint32) ID {
	r, d := record{owner: owner}, Dialog{}
	r.code(c, &d)
	c.Check(r.localTag != 0 && r.established && t.areRoutes(d.Routes))
	for _, part := range d.parts() {
		c.Check(len(*part) <= parser.MaxMessage)
	}
	if c.Err() != nil || t.FindTag(r.localTag) != 0 {
		return 0
	}
	const maxSeq = 1<<31 - 1 // RFC 3261 §8.1.1.5
	r.localSeq += min(skip, (maxSeq-min(r.localSeq, maxSeq))/2)
	return t.add(r, &d)
}

func (t *Table) areRoutes(routes []byte) bool {
	for len(routes) > 0 {
		var entry []byte
		if entry, routes = parser.CutItem(routes); t.address.Parse(entry) != nil {
			return false
		}
	}
	return true
}

// FindTag returns a dialog with the local tag, or 0.
func (t *Table) FindTag(localTag txn.Token) ID {
	for index := range t.index.Find(uint32(localTag)) {
		if h, r := t.records.At(index); r.localTag == localTag {
			return ID(h)
		}
	}
	return 0
}
