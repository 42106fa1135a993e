package cluster

import (
	"bytes"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/dialog/pack"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// A stray is a request in a dialog that this node does not run. It waits on its
// shard while the worker claims the call.

const (
	// maxStrayMessages bounds the different requests that wait for one dialog.
	maxStrayMessages = 8
	// secondLook is when Redis is asked again for a call that it did not have, which may just have been answered.
	secondLook = 2 * firstSaveDelay
	// strayPatience is how long a stray waits beyond the lease of a dead owner.
	strayPatience = forcedHandover + 3*time.Second
)

type strays struct {
	byTag map[txn.Token]*stray
	bytes int
	// verdict is the answer for a stray that is being handed to the engine again.
	verdict  b2bua.Whereabouts
	repeated bool
}

type stray struct {
	messages     []message
	bucket       int
	since, askAt time.Time
}

type message struct {
	text  []byte
	from  parser.Flow
	isACK bool
}

func bucketOf(affinity parser.Affinity) int { return affinity.Shard(buckets) }

// Stray implements [chain.Cluster].
func (s *Shard) Stray(req *parser.Message, from parser.Flow) b2bua.Whereabouts {
	tag, all := txn.ParseToken(req.To.Tag), &s.strays
	switch {
	case tag == 0: // no node made it
		return b2bua.Nowhere
	case !from.Transport.Reliable() && (s.catchesUp || s.cluster.leaving.Load()):
		return b2bua.Sought // its sender has gone elsewhere, or will send it again
	case s.cluster.leaving.Load():
		return b2bua.Elsewhere
	case all.repeated:
		return all.verdict
	case s.cluster.link.Load() == down || all.bytes >= maxHeldBytes:
		return b2bua.Elsewhere
	}
	waiting := all.byTag[tag]
	if waiting == nil {
		waiting = &stray{bucket: bucketOf(parser.AffinityOf(req.CallID))}
		all.byTag[tag] = waiting
	}
	text := req.Bytes()
	if len(waiting.messages) < maxStrayMessages && !slices.ContainsFunc(waiting.messages, func(m message) bool { return bytes.Equal(m.text, text) }) {
		waiting.messages = append(waiting.messages, message{bytes.Clone(text), from, req.Method == parser.ACK})
		all.bytes += len(text) + heldCost
	}
	return b2bua.Sought
}

// seek asks for the calls of up to so many strays, and turns away those that have waited too long.
func (s *Shard) seek(now time.Time, most int) {
	c := s.cluster
	for tag, waiting := range s.strays.byTag {
		if waiting.since.IsZero() {
			waiting.since = now
		}
		switch first := waiting.messages[0]; {
		case c.link.Load() == down || c.retiring.Load() || now.Sub(waiting.since) > c.lease+strayPatience:
			s.resolve(now, tag, b2bua.Elsewhere)
		case now.Before(waiting.askAt) || c.link.Load() != up:
			continue
		case first.isACK: // it belongs to an open transaction, which cannot move
			c.buckets[waiting.bucket].questions.add("pass", tag, string(first.encode()))
			c.seekers[tag] = s
		default:
			c.buckets[waiting.bucket].questions.add("claim", tag)
			c.seekers[tag] = s
		}
		if most--; most == 0 {
			return
		}
	}
}

// hear takes what Redis has said of a stray, other than that its call is ours now.
func (s *Shard) hear(now time.Time, o outcome) {
	switch waiting := s.strays.byTag[o.asked]; {
	case waiting == nil || o.kind == "busy":
	case o.kind == "passed" && len(waiting.messages) > 1:
		s.strays.bytes -= len(waiting.messages[0].text) + heldCost
		waiting.messages = waiting.messages[1:]
	case o.kind == "absent" && waiting.askAt.IsZero():
		waiting.askAt = now.Add(secondLook)
	case o.kind == "newer":
		s.resolve(now, o.asked, b2bua.Elsewhere)
	default:
		s.resolve(now, o.asked, b2bua.Nowhere)
	}
}

// resolve hands the engine the strays of a dialog. The verdict is for those that it still does not know.
func (s *Shard) resolve(now time.Time, tag txn.Token, verdict b2bua.Whereabouts) {
	if waiting := s.strays.byTag[tag]; waiting != nil {
		delete(s.strays.byTag, tag)
		for _, m := range waiting.messages {
			s.strays.bytes -= len(m.text) + heldCost
			s.repeat(now, m, verdict)
		}
	}
}

func (s *Shard) resolveCall(now time.Time, call b2bua.Call) {
	for _, tag := range [...]txn.Token{call.Tag(b2bua.Caller), call.Tag(b2bua.Callee)} {
		s.resolve(now, tag, b2bua.Nowhere)
	}
}

func (s *Shard) repeat(now time.Time, m message, verdict b2bua.Whereabouts) {
	s.strays.repeated, s.strays.verdict = true, verdict
	s.engine.Receive(now, m.text, m.from)
	s.strays.repeated = false
}

// code lists what the owner of a call needs of an ACK: its text, and a source to trust.
func (m *message) code(c *pack.Coder) {
	c.Version(formatVersion)
	c.Array(m.from.IP[:])
	pack.Number(c, &m.from.Port)
	pack.Enum(c, &m.from.Transport, parser.TLS)
	c.Bytes(&m.text)
}

func (m message) encode() []byte {
	c := pack.Writer(nil)
	m.code(&c)
	return c.Result()
}

func decodeMessage(stored string) (m message, ok bool) {
	c := pack.Reader([]byte(stored))
	m.code(&c)
	return m, c.Err() == nil && bytes.HasPrefix(m.text, []byte("ACK "))
}
