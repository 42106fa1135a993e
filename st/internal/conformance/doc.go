// Package conformance holds the tests of a node at the wire: scripted peers
// send it messages on a simulated network, and check what comes out.
package conformance
