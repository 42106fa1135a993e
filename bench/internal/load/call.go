package load

import (
	"container/heap"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"time"
)

// MaxCalls is the most calls that can be under way at once.
const MaxCalls = 1 << slotBits

const slotBits = 20

// A token names a call in its tags, branches and SDP, and so on both sides of
// a B2BUA. It is the call's slot in the table under random bits, in hex.
type token [16]byte

func newToken(slot int, random uint64) (id token) {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], random<<slotBits|uint64(slot))
	hex.Encode(id[:], raw[:])
	return id
}

type callerState uint8

const (
	calling    callerState = iota // INVITE sent
	proceeding                    // provisional response received
	holding                       // answered, and kept up until its timer
	hangingUp                     // BYE sent
	hungUp                        // BYE answered with 2xx
	refused                       // INVITE answered with 300-699
	timedOut                      // INVITE never answered
	dropped                       // answered, but not ended by the caller's BYE
)

func (s callerState) final() bool { return s >= hungUp }

type calleeState uint8

const (
	uncalled  calleeState = iota
	ringing               // reliably, with the 200 waiting for the PRACK
	answered              // 200 sent
	confirmed             // ACK received
	released              // BYE received
	abandoned             // the ACK or the caller's BYE never came
)

func (s calleeState) inCall() bool { return s == answered || s == confirmed }

// A call is the state of both ends.
type call struct {
	id      token // zero while the slot is free
	slot    int
	held    bool
	flow    Flow
	rung    bool // the caller has had a 180
	started time.Duration
	dialog  []byte // what its BYE is made from, if it was put on hold

	callerState callerState
	calleeState calleeState
	caller      end // repeats the INVITE, then the BYE
	callee      end // repeats the 200
}

// An end is one side's timer and the message that it may have to send again.
type end struct {
	call     *call
	message  []byte
	to       netip.AddrPort
	interval time.Duration // between retransmissions
	giveUp   time.Duration
	due      time.Duration
	position int // in the timer heap, or -1
}

// table holds the calls. Slots keep their buffers, so a warm table allocates nothing.
type table struct {
	slots []*call
	free  []*call
}

func (t *table) live() int { return len(t.slots) - len(t.free) }

func (t *table) add() *call {
	var c *call
	if last := len(t.free) - 1; last >= 0 {
		c, t.free = t.free[last], t.free[:last]
	} else {
		c = &call{slot: len(t.slots)}
		c.caller = end{call: c, position: -1}
		c.callee = end{call: c, position: -1}
		t.slots = append(t.slots, c)
	}
	c.id, c.callerState, c.calleeState = newToken(c.slot, rand.Uint64()), calling, uncalled
	return c
}

func (t *table) remove(c *call) {
	c.id = token{}
	t.free = append(t.free, c)
}

// find returns the live call whose token begins text, or nil.
func (t *table) find(text []byte) *call {
	var raw [8]byte
	if len(text) < len(token{}) {
		return nil
	}
	if _, err := hex.Decode(raw[:], text[:len(token{})]); err != nil {
		return nil
	}
	slot := int(binary.BigEndian.Uint64(raw[:]) % MaxCalls)
	if slot >= len(t.slots) || t.slots[slot].id != token(text) {
		return nil
	}
	return t.slots[slot]
}

// timers is a heap of ends, the soonest first.
type timers []*end

func (t *timers) set(e *end, due time.Duration) {
	e.due = due
	if e.position < 0 {
		heap.Push(t, e)
	} else {
		heap.Fix(t, e.position)
	}
}

func (t *timers) stop(e *end) {
	if e.position >= 0 {
		heap.Remove(t, e.position)
	}
}

// expired removes and returns an end that is due, or nil.
func (t *timers) expired(now time.Duration) *end {
	if len(*t) == 0 || (*t)[0].due > now {
		return nil
	}
	return heap.Pop(t).(*end)
}

func (t *timers) Len() int           { return len(*t) }
func (t *timers) Less(i, j int) bool { return (*t)[i].due < (*t)[j].due }

func (t *timers) Swap(i, j int) {
	h := *t
	h[i], h[j] = h[j], h[i]
	h[i].position, h[j].position = i, j
}

func (t *timers) Push(x any) {
	e := x.(*end)
	e.position = len(*t)
	*t = append(*t, e)
}

func (t *timers) Pop() any {
	last := len(*t) - 1
	e := (*t)[last]
	*t, e.position = (*t)[:last], -1
	return e
}
