//go:build !amd64 || purego

package parser

// markBlocks fills blocks from buf, which holds 64 bytes for each of them.
func markBlocks(blocks []block, buf []byte) { markBlocksPortable(blocks, buf) }
