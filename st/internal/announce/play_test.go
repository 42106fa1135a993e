//go:build !race

package announce

import (
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
)

func TestTheLoopsSideDoesNotAllocate(t *testing.T) {
	p := New(announcement.Server{Netann: "sip:annc@127.0.0.1", MaxPlaying: 1}, Host{Kick: func() {}})
	offer := make([]byte, 500)
	allocations := testing.AllocsPerRun(10, func() {
		play := p.Order(Order{}, offer)
		play.Reoffer(offer)
		play.Confirm()
		if play.Drop(false); p.Order(Order{}, offer) != nil || len(p.queue) != 1 {
			t.Fatal("the queue is past its bound")
		}
		play.news.Store(0)
		p.idle <- <-p.queue
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
