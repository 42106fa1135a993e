package txn

import (
	"bytes"
	"encoding/binary"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

const (
	magicCookie = "z9hG4bK" // RFC 3261 §8.1.1.7

	// maxSiblings bounds the transactions that share a request id or a branch,
	// and with that the cost of a lookup.
	maxSiblings = 32
)

// Arrival is a received request with what identifies its transaction. It is
// good until the next request arrives.
type Arrival struct {
	// Request is the request, and From is where it came from.
	Request *parser.Message
	From    parser.Flow
	// Merged is set by Absorb if the same request has come by another path
	// (RFC 3261 §8.2.2.2). A copy with another Request-URI is a fork, not a merge.
	Merged bool

	id  uint64 // a hash of Call-ID, From tag and CSeq number: the same on every path
	key []byte // what tells the paths apart
}

// Arrive identifies a request, even a malformed one that has a Via.
func (l *Layer) Arrive(req *parser.Message, from parser.Flow) Arrival {
	via := &req.Via
	key := l.key[:0]
	if len(via.Branch) > len(magicCookie) && string(via.Branch[:len(magicCookie)]) == magicCookie {
		// RFC 3261 §17.2.3
		key = append(append(key, via.Branch[len(magicCookie):]...), ' ')
		key = binary.BigEndian.AppendUint16(append(key, via.Host...), via.Port)
	} else {
		// The same clause, for a peer of RFC 2543.
		key = append(append(key, via.Text...), req.URI.Text...)
	}
	l.key = key
	id := l.mint.Hash(l.mint.Hash(uint64(req.CSeq), req.CallID), req.From.Tag)
	return Arrival{Request: req, From: from, id: id, key: key}
}

// Tag returns the To tag that the layer gives its responses to the request.
// It is the same for a repeat of the request, and for its CANCEL (RFC 3261 §8.2.7, §9.2).
func (l *Layer) Tag(a *Arrival) Token { return l.tagOf(a.id, a.key) }

func (l *Layer) tagOf(id uint64, key []byte) Token {
	tag, _ := l.mint.Derive(id, l.mint.Hash(0, key))
	return tag
}

func (l *Layer) uriHash(req *parser.Message) uint32 { return uint32(l.mint.Hash(0, req.URI.Text)) }

// Absorb deals with a request that belongs to a server transaction: a repeat,
// the ACK of a failure, or a CANCEL. It returns false if the request is for
// the user: a new one, the ACK of a 2xx, or a CANCEL of nothing.
func (l *Layer) Absorb(a *Arrival) bool {
	t, finished := l.findServer(a)
	switch method := a.Request.Method; {
	case t == nil && finished == nil:
		return false
	case method == parser.ACK:
		return t != nil && l.onACK(t)
	case method == parser.CANCEL: // RFC 3261 §9.2
		if t != nil && !l.wasCancelled(a) {
			l.Conclude(a) // its repeats may outlast the INVITE's Timer I
		} else {
			l.Reply(a, &Response{Status: parser.StatusOK})
		}
		if t != nil && t.method == parser.INVITE && t.state == proceeding && t.owner != 0 {
			l.user.Cancelled(t.owner, a.Request)
		}
	case t != nil:
		l.onRepeat(t, a.From)
	case method != parser.INVITE:
		l.Reply(a, &Response{Status: parser.StatusOK})
	}
	return true
}

// wasCancelled reports whether a CANCEL is a repeat.
func (l *Layer) wasCancelled(a *Arrival) bool {
	for finished := range l.tombstones.find(a.id) {
		if finished.method == parser.CANCEL && bytes.Equal(l.texts.Bytes(finished.key), a.key) {
			return true
		}
	}
	return false
}

// findServer returns the transaction of a request, or its tombstone, or neither.
func (l *Layer) findServer(a *Arrival) (*server, *tombstone) {
	siblings := 0
	for value := range l.serverIndex.Find(uint32(a.id)) {
		_, t := l.servers.At(value)
		if t.id != a.id {
			continue
		}
		if siblings++; l.matches(a, t.method, t.key, t.uriHash) || l.isStrayACK(a.Request, t) {
			a.Merged = false
			return t, nil
		}
	}
	if a.Request.Method == parser.ACK { // a tombstone has nothing to say to one
		return nil, nil
	}
	for finished := range l.tombstones.find(a.id) {
		if siblings++; l.matches(a, finished.method, finished.key, finished.detail) {
			a.Merged = false
			return nil, finished
		}
	}
	a.Merged = a.Merged || siblings >= maxSiblings
	return nil, nil
}

// matches reports whether a request is part of a transaction that has its id, and notes if it is a merge.
func (l *Layer) matches(a *Arrival, method parser.Method, key slab.Text, uriHash uint32) bool {
	req := a.Request
	if !belongsTo(req.Method, method) {
		return false
	}
	if bytes.Equal(l.texts.Bytes(key), a.key) {
		return true
	}
	a.Merged = a.Merged || req.Method == method && req.To.Tag == nil && uriHash == l.uriHash(req)
	return false
}

func belongsTo(method, transaction parser.Method) bool {
	return method == transaction || method == parser.CANCEL || method == parser.ACK && transaction == parser.INVITE
}

// isStrayACK recognizes the ACK of a failure from a device that wrongly gives
// it a new branch. Only an initial INVITE can have forked, and then the To tag tells.
func (l *Layer) isStrayACK(req *parser.Message, t *server) bool {
	return req.Method == parser.ACK && t.method == parser.INVITE && t.state == completed &&
		(t.tagged || ParseToken(req.To.Tag) == l.tagOf(t.id, l.texts.Bytes(t.key)))
}

// parseBranch returns the token of one of our branches, and for that of an ACK
// the hash of the tag that it acknowledges.
func parseBranch(text []byte) (branch Token, answer uint32) {
	text, ours := bytes.CutPrefix(text, []byte(magicCookie))
	if !ours || len(text) < tokenLen {
		return 0, 0
	}
	return ParseToken(text[:tokenLen]), uint32(ParseToken(text[tokenLen:]))
}

func (l *Layer) tagHash(tag []byte) uint32 { return uint32(l.mint.Hash(0, tag)) | 1 }

// Receive passes a response to its client transaction (RFC 3261 §17.1.3). It
// returns false if there is none.
func (l *Layer) Receive(resp *parser.Message, from parser.Flow) bool {
	branch, _ := parseBranch(resp.Via.Branch)
	var answer uint32
	if resp.Method == parser.INVITE && resp.Status.Success() {
		answer = l.tagHash(resp.To.Tag)
	}
	t, memo, siblings := l.findClient(branch, resp.Method, answer)
	switch {
	case t != nil:
		l.onResponse(t, resp, from, answer)
	case answer != 0 && siblings > 0 && siblings < maxSiblings && memo.Seq != 0:
		l.user.Unwanted(resp, from, memo)
	}
	return t != nil || siblings > 0
}

// findClient returns the transaction that takes a response. Each fork that
// answers an INVITE has an accepted transaction of its own, under the same
// branch; answer is the hash of a 2xx's tag, or 0. With no transaction,
// findClient returns what the others on the branch remember.
func (l *Layer) findClient(branch Token, method parser.Method, answer uint32) (_ *client, memo Memo, siblings int) {
	for value := range l.clientIndex.Find(uint32(branch)) {
		_, t := l.clients.At(value)
		if t.branch != branch || t.method != method {
			continue
		}
		if t.state == accepted && t.answer == answer || t.state == completed && answer == 0 || t.state < completed {
			return t, Memo{}, 0
		}
		memo, siblings = memo.latest(t.memo), siblings+1
	}
	ended := false
	for finished := range l.tombstones.find(uint64(branch)) {
		if method == parser.INVITE && finished.key.Len() == 0 {
			memo, siblings = memo.latest(finished.memo), siblings+1
			ended = ended || finished.detail == answer
		}
	}
	memo.Ended = ended
	return nil, memo, siblings
}
