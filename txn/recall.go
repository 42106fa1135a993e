package txn

import (
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn/slab"
)

// Exchange is what a client transaction has sent to its latest target.
type Exchange struct {
	// Request is empty if none has left. ACK is that of a failure response.
	Request, ACK []byte
	To           parser.Flow
	At           Time
}

// Recall returns what an initial INVITE has sent, while it has no final response
// or while the user is being told that it failed. It is good until the layer is next used.
func (l *Layer) Recall(c Client) Exchange {
	if c == 0 {
		return Exchange{}
	}
	if c != l.failed {
		t := l.clients.Get(slab.Handle(c))
		if t == nil || t.state >= completed {
			return Exchange{}
		}
		l.recall(t)
		l.failed = 0
	}
	return l.recalled
}

func (l *Layer) recall(t *client) {
	l.recalled = Exchange{Request: l.recalled.Request[:0], ACK: l.recalled.ACK[:0], To: t.flow, At: t.started}
	if t.flow.Transport != 0 && !t.locating && t.doom != TooLarge {
		l.recalled.Request = l.appendRequest(l.recalled.Request, t)
	}
}

// keepFailed saves an initial INVITE for Recall, as its transaction is about to let go of it.
func (l *Layer) keepFailed(t *client) bool {
	if t.owner == 0 || t.memo.Seq == 0 {
		return false
	}
	l.recall(t)
	l.failed = Client(t.self)
	return true
}

// Latest returns the last response of a server transaction and where it went,
// or nil if that is no longer kept. It is good until the layer is next used.
func (l *Layer) Latest(s Server) ([]byte, parser.Flow) {
	if t := l.servers.Get(slab.Handle(s)); t != nil && t.last.Len() > 0 {
		return l.texts.Bytes(t.last), t.flow
	}
	return nil, parser.Flow{}
}
