package transport

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
)

func TestOnlySteadyLoadRests(t *testing.T) {
	var p pace
	var now time.Duration
	rests := func(messages int, gap time.Duration) (count int) {
		for range messages {
			now += gap
			if p.fresh++; p.batchEnded(now) {
				count++
			}
		}
		return count
	}
	equal(t, "rests at 5,000 a second", rests(1000, 200*time.Microsecond), 0)
	rests(400, 50*time.Microsecond)
	equal(t, "rests at 20,000 a second", rests(1000, 50*time.Microsecond), 1000)
	equal(t, "a rest after a timer", p.batchEnded(now), false)
	p.fresh = batchSize
	equal(t, "a rest after a full batch, however quick", p.batchEnded(now), false)
	equal(t, "busy after a message", p.busy(now), true)
	equal(t, "busy after silence", p.busy(now+holdTime), false)
	equal(t, "rests after silence", rests(1, time.Second), 0)
}

// With one processor the loop always parks. With two it holds and rests too.
func TestEveryWayOfWaitingEchoes(t *testing.T) {
	for _, processors := range []int{1, 2} {
		t.Run(fmt.Sprint(processors, " processors"), func(t *testing.T) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(processors))
			n := start(t, Config{Loops: 1}, echo)
			for _, transport := range []parser.Transport{parser.UDP, parser.TCP} {
				p, msgs := dialPeer(t, transport, n.addr(transport)), numbered("a", 20, 10)
				for round := range 50 {
					for _, msg := range msgs {
						p.write(msg)
					}
					for _, msg := range msgs {
						p.expect(msg)
					}
					switch round % 25 {
					case 10:
						runtime.GC() // stops the loop wherever it waits
					case 20:
						time.Sleep(2 * holdTime)
					}
				}
			}
		})
	}
}
