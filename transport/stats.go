package transport

import (
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

// Stats is a snapshot of a Server's counters. The maps always hold every key.
type Stats struct {
	// Received and Sent count messages, without keep-alives.
	Received, Sent map[parser.Transport]uint64
	// Connections is how many are open or being made.
	Connections int
	// HandOffs counts messages passed from one goroutine to another's loop.
	HandOffs uint64
	// Drops counts messages that were not delivered, by cause.
	Drops map[string]uint64
	// Closes counts connections that ended or were refused, by cause.
	Closes map[string]uint64
}

type dropCause uint8

const (
	dropQueueFull dropCause = iota
	dropReceiveBuffer
	dropSendBuffer
	dropSendError
	dropUnreachable
	dropConnection
	dropLookups
	dropCauses
)

var dropNames = [dropCauses]string{
	dropQueueFull:     "queue_full",
	dropReceiveBuffer: "receive_buffer_full",
	dropSendBuffer:    "send_buffer_full",
	dropSendError:     "send_error",
	dropUnreachable:   "unreachable",
	dropConnection:    "connection_failed",
	dropLookups:       "too_many_lookups",
}

type closeCause uint8

const (
	closeByPeer closeCause = iota
	closeError
	closeConnect
	closeHandshake
	closeFraming
	closeHalfSent
	closeSlowReader
	closeIdle
	closeLimit
	closeShutdown
	closeCauses
)

var closeNames = [closeCauses]string{
	closeByPeer:     "peer_closed",
	closeError:      "socket_error",
	closeConnect:    "connect_failed",
	closeHandshake:  "handshake_failed",
	closeFraming:    "bad_framing",
	closeHalfSent:   "message_timeout",
	closeSlowReader: "slow_reader",
	closeIdle:       "idle",
	closeLimit:      "connection_limit",
	closeShutdown:   "shutdown",
}

// counters belong to one loop, so that counting shares no cache line.
type counters struct {
	received, sent [parser.TLS + 1]atomic.Uint64
	handOffs       atomic.Uint64
	drops          [dropCauses]atomic.Uint64
	closes         [closeCauses]atomic.Uint64
}

// Stats returns the counters since Listen. Any goroutine may call it.
func (s *Server) Stats() Stats {
	stats := Stats{
		Received:    map[parser.Transport]uint64{},
		Sent:        map[parser.Transport]uint64{},
		Connections: int(s.connections.used.Load()),
		Drops:       map[string]uint64{},
		Closes:      map[string]uint64{},
	}
	for _, l := range s.loops {
		for t := parser.UDP; t <= parser.TLS; t++ {
			stats.Received[t] += l.count.received[t].Load()
			stats.Sent[t] += l.count.sent[t].Load()
		}
		stats.HandOffs += l.count.handOffs.Load()
		for cause, name := range dropNames {
			stats.Drops[name] += l.count.drops[cause].Load()
		}
		for cause, name := range closeNames {
			stats.Closes[name] += l.count.closes[cause].Load()
		}
	}
	return stats
}

// throttle keeps a peer from filling the log with one kind of warning.
type throttle struct{ next atomic.Int64 }

func (t *throttle) allow(now time.Duration) bool {
	next := t.next.Load()
	return int64(now) >= next && t.next.CompareAndSwap(next, int64(now+time.Second))
}

// warn logs from a goroutine of its own, because a log can block.
func (s *Server) warn(t *throttle, msg string, args ...any) {
	if t.allow(s.clock()) {
		s.workers.Go(func() { s.cfg.Logger.Warn(msg, args...) })
	}
}
