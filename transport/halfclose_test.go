package transport

import (
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

func (p peer) closeWrite() {
	p.t.Helper()
	must(p.t, p.Conn.(interface{ CloseWrite() error }).CloseWrite())
}

// awaitInputEnded waits until the node has seen a peer's end of the stream.
func (n *node) awaitInputEnded() {
	n.t.Helper()
	eventually(n.t, "the end of the input", func() bool {
		return !n.onAll(func(l *Loop) bool {
			for _, c := range l.streams.byID {
				if c.inputEnded {
					return false
				}
			}
			return true
		})
	})
}

func TestHalfClosedClientGetsItsResponses(t *testing.T) {
	t.Parallel()
	bothStreams(t, Config{MessageTimeout: time.Hour}, nil, func(t *testing.T, n *node, connect func() peer) {
		p := connect()
		p.write(request("a", "") + message("ACK sip:a.example SIP/2.0", "a", "") + request("a", ""))
		p.closeWrite()
		n.awaitInputEnded()
		to := next(t, n.received).flow
		to.Port = refusing(t, parser.TCP, loopback4).Port

		n.send(to, request("unanswerable", ""))
		equal(t, "undelivered", next(t, n.undelivered).msg, request("unanswerable", ""))
		for _, msg := range []string{message("SIP/2.0 180 Ringing", "a", ""), response("a"), response("a")} {
			n.send(to, msg)
			p.expect(msg)
		}
		p.expectEnd()
		n.awaitClose("peer_closed")
		equal(t, "undelivered responses", len(n.undelivered), 0)
	})
}

func TestResponseToAClientThatHadGoneIsSentAgain(t *testing.T) {
	t.Parallel()
	bothStreams(t, Config{MessageTimeout: time.Hour}, nil, func(t *testing.T, n *node, connect func() peer) {
		p := connect()
		p.write(request("a", "") + request("a", ""))
		to := next(t, n.received).flow
		to.Port = refusing(t, parser.TCP, loopback4).Port
		n.send(to, response("first"))
		p.expect(response("first"))
		p.Close()
		n.awaitInputEnded()
		n.send(to, response("second"))
		equal(t, "undelivered", next(t, n.undelivered).msg, response("second"))
		equal(t, "dials", n.Stats().Closes["connect_failed"], 1)
	})
}

func TestHalfClosedConnectionDoesNotWaitForEver(t *testing.T) {
	t.Parallel()
	bothStreams(t, Config{MessageTimeout: time.Second}, nil, func(_ *testing.T, n *node, connect func() peer) {
		p := connect()
		p.write(request("a", ""))
		p.closeWrite()
		p.expectEnd()
		n.awaitClose("peer_closed")
	})
}
