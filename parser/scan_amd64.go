//go:build !purego

package parser

import "golang.org/x/sys/cpu"

var hasAVX2 = cpu.X86.HasAVX2

// markBlocks fills blocks from buf, which holds 64 bytes for each of them.
func markBlocks(blocks []block, buf []byte) {
	if hasAVX2 {
		markBlocksAVX2(blocks, buf[:len(blocks)*blockSize])
	} else {
		markBlocksPortable(blocks, buf)
	}
}

//go:noescape
func markBlocksAVX2(blocks []block, buf []byte)
