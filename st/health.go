package st

// Health waits for a turn on every event loop, as /healthz does, and returns
// an error if one has stopped. It does not return while one is stuck.
func (n *Node) Health() error { return n.onShards(func(*shard) {}) }
