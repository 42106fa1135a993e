// Package txn is the SIP transaction layer: the four state machines of
// RFC 3261 §17 as corrected by RFC 6026, with CANCEL, the choice between UDP
// and TCP, and failover among the targets of RFC 3263.
//
// A [Layer] belongs to one shard and is not safe for concurrent use. It does
// no I/O and reads no clock: messages and the time go in, messages leave
// through a [Network], and [Layer.Advance] returns the next deadline. Once
// warm it does not allocate.
//
// The layer also repeats the responses that RFC 3261 leaves to the core of a
// user agent (a 2xx until its ACK, a reliable 1xx until its PRACK) and the ACK
// of a repeated 2xx, because it has the bytes and the timers at hand.
package txn
