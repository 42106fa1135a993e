// Package st is the SIP Trunking application server (3GPP TS 24.525). It wires
// a node from a configuration: [LoadConfig] reads the files, [Start] serves
// them, and a [Client] talks to the node's admin listener.
//
// A node is one shard for each event loop, which share the administrative
// state and the configuration in force. All else here runs off the loops.
package st
