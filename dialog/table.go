// Package dialog keeps the state of SIP dialogs (RFC 3261 §12) for one shard,
// and writes the part of a request that a dialog decides.
//
// A [Table] has one owner, does no I/O and, once warm, does not allocate. It
// copies what it keeps, so a message may go as soon as a call returns.
package dialog

import (
	"bytes"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// ID is the handle of a dialog in a [Table]. It must not be used after Close.
type ID slab.Handle

// Owner is the user's name for what a dialog belongs to.
type Owner uint64

// Dialog is a view of a dialog's state, good until that dialog next changes.
type Dialog struct {
	// CallID, LocalTag and RemoteTag identify the dialog.
	CallID, RemoteTag []byte
	LocalTag          txn.Token
	// Local and Remote are the parties, as in From and To but with no tag.
	Local, Remote []byte
	// Target is the remote target.
	Target []byte
	// Routes is the route set, as a comma-separated list.
	Routes []byte
	// Established is false while we wait for the far end's tag.
	Established bool
	// Secure says that the dialog's requests go only over TLS.
	Secure bool
}

func (d *Dialog) parts() [partCount]*[]byte {
	return [...]*[]byte{&d.CallID, &d.RemoteTag, &d.Local, &d.Remote, &d.Target, &d.Routes}
}

const partCount = 6

type record struct {
	owner    Owner
	localTag txn.Token
	text     slab.Text // the parts of a Dialog, end to end
	ends     [partCount]uint32
	flow     parser.Flow // on which the far end was last heard

	firstSeq, localSeq, remoteSeq uint32
	sessionSeq                    uint32 // remoteSeq, leaving out the requests of subscriptions

	ours        bool // we sent the request that began it
	heard       bool // remoteSeq is set
	secure      bool
	established bool
}

// Table holds dialogs. Its zero value is ready.
type Table struct {
	records slab.Slab[record]
	index   slab.Index // by local tag, which we chose at random
	texts   slab.Arena

	// Scratch space.
	text, local, remote, routes, target []byte
	entries                             [][]byte
	address                             parser.Address
}

func (t *Table) record(id ID) *record { return t.records.Get(slab.Handle(id)) }

func (t *Table) add(r record, d *Dialog) ID {
	h, stored := t.records.New()
	*stored = r
	t.store(stored, d)
	t.index.Add(uint32(r.localTag), h.Index())
	return ID(h)
}

func (t *Table) store(r *record, d *Dialog) {
	t.text = t.text[:0]
	for i, part := range d.parts() {
		t.text = append(t.text, *part...)
		r.ends[i] = uint32(len(t.text))
	}
	t.texts.Replace(&r.text, t.text)
}

func (t *Table) view(r *record) Dialog {
	text := t.texts.Bytes(r.text)
	part := func(i int) []byte { return text[r.ends[i-1]:r.ends[i]:r.ends[i]] }
	return Dialog{
		CallID: text[:r.ends[0]:r.ends[0]], RemoteTag: part(1), Local: part(2), Remote: part(3), Target: part(4), Routes: part(5),
		LocalTag: r.localTag, Established: r.established, Secure: r.secure,
	}
}

// Get returns a dialog's state.
// ID 0 stands for one that is not established.
func (t *Table) Get(id ID) Dialog {
	if id == 0 {
		return Dialog{}
	}
	return t.view(t.record(id))
}

// Owner returns a dialog's owner.
func (t *Table) Owner(id ID) Owner { return t.record(id).owner }

// Find returns the established dialog with the identifiers (RFC 3261 §12.2.2), or 0.
func (t *Table) Find(callID, localTag, remoteTag []byte) ID {
	return t.find(callID, txn.ParseToken(localTag), remoteTag, true)
}

// FindAny returns a dialog with the Call-ID and local tag, established or not, or 0.
func (t *Table) FindAny(callID []byte, localTag txn.Token) ID {
	return t.find(callID, localTag, nil, false)
}

func (t *Table) find(callID []byte, localTag txn.Token, remoteTag []byte, exact bool) ID {
	for index := range t.index.Find(uint32(localTag)) {
		h, r := t.records.At(index)
		text := t.texts.Bytes(r.text)
		if r.localTag == localTag && bytes.Equal(text[:r.ends[0]], callID) &&
			(!exact || r.established && parser.EqualFold(text[r.ends[0]:r.ends[1]], remoteTag)) {
			return ID(h)
		}
	}
	return 0
}

// Close forgets a dialog. It does nothing for ID 0.
func (t *Table) Close(id ID) {
	if r := t.record(id); r != nil {
		t.index.Remove(uint32(r.localTag), slab.Handle(id).Index())
		t.texts.Free(&r.text)
		t.records.Free(slab.Handle(id))
	}
}

// Len returns the number of dialogs.
func (t *Table) Len() int { return t.records.Len() }

// Size returns the bytes of text that the dialogs hold.
func (t *Table) Size() int { return t.texts.Size() }
