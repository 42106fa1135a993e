package txn

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/trunkline-sip/trunkline/parser"
)

// Blocklist remembers for a time which targets have failed, and which refuse
// TCP. Shards share one without locks, so that only one of them has to find
// out. It is a hint: an entry that is lost to a collision or a race costs one
// more failed attempt. Its zero value is ready.
type Blocklist struct {
	slots [4096]struct {
		key   atomic.Uint64
		until atomic.Int64
	}
}

// fault is why a target is listed.
type fault byte

const (
	failing fault = iota
	refusingTCP
)

func blocklistKey(why fault, target parser.Flow) uint64 {
	var key [20]byte
	copy(key[:], target.IP[:])
	binary.BigEndian.PutUint16(key[16:], target.Port)
	key[18], key[19] = byte(target.Transport), byte(why)
	return xxhash.Sum64(key[:])
}

func (b *Blocklist) add(why fault, target parser.Flow, until Time) {
	key := blocklistKey(why, target)
	slot := &b.slots[key%uint64(len(b.slots))]
	slot.until.Store(int64(until))
	slot.key.Store(key)
}

func (b *Blocklist) has(why fault, target parser.Flow, now Time) bool {
	key := blocklistKey(why, target)
	slot := &b.slots[key%uint64(len(b.slots))]
	return slot.key.Load() == key && Time(slot.until.Load()) > now
}
