package parser

import "github.com/cespare/xxhash/v2"

// Affinity is a digest of a Call-ID that picks the shard for its messages. It
// is the same on every node and in every release, and the last four characters
// of a Call-ID can steer it to any value, which is how both legs of a call
// come to one shard however many shards there are.
type Affinity uint16

const steeringChars = 4

// AffinityOf returns the affinity of a Call-ID.
func AffinityOf(callID []byte) Affinity {
	stem := max(len(callID)-steeringChars, 0)
	var steer Affinity
	for _, c := range callID[stem:] {
		steer = steer<<4 | Affinity(nibble(c))
	}
	return Affinity(xxhash.Sum64(callID[:stem])) ^ steer
}

// Steer appends to the stem of a Call-ID the characters that give it affinity a.
func (a Affinity) Steer(stem []byte) []byte {
	steer := a ^ Affinity(xxhash.Sum64(stem))
	return append(stem, lowerHex[steer>>12], lowerHex[steer>>8&0xf], lowerHex[steer>>4&0xf], lowerHex[steer&0xf])
}

// Shard returns which of n shards owns the affinity.
func (a Affinity) Shard(n int) int {
	// An odd factor only reorders the affinities, so each shard owns an equal
	// share. This one, 2^16 over the golden ratio, deals out neighbours evenly,
	// as Call-IDs with a counter at their end need.
	return int(a*40503) * n >> 16
}
