// Package transport moves SIP messages between sockets and event loops: UDP,
// TCP and TLS (RFC 3261 §18), and the location of servers (RFC 3263).
//
// A message takes this route:
//
//	socket
//	  → batch read           udp.go, stream.go, or a goroutine of tls.go
//	  → hash of its Call-ID  handoff.go
//	  → the owner's ring     ring.go, unless the reader is the owner
//	  → Handler.Receive
//	  → Loop.Send            send.go, built in place in Loop.Buffer
//	  → the owner's ring     if another loop owns the connection
//	  → Handler.Advance
//	  → batch write          one for each socket or connection
//
// Each loop is one goroutine with one [Handler]. Every message of a call
// reaches the same loop, so a Handler needs no lock. What cannot be sent comes
// back through the ring to Handler.Undelivered. Once warm, the route over UDP
// and TCP neither allocates, locks nor blocks.
//
// The package runs on Linux only.
package transport
