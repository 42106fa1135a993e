package logging

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// output calls before ahead of each write.
type output struct {
	before func()
	mu     sync.Mutex
	text   strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.before()
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) has(t *testing.T, counts map[string]int) {
	t.Helper()
	synctest.Wait()
	o.mu.Lock()
	defer o.mu.Unlock()
	for part, want := range counts {
		if got := strings.Count(o.text.String(), part); got != want {
			t.Errorf("%q is there %d times, want %d", part, got, want)
		}
	}
}

func open(before func()) (*Queue, *slog.Logger, *output) {
	out := &output{before: before}
	q := Open(slog.NewTextHandler(out, nil), "fault")
	return q, q.Logger(), out
}

func TestEachMessageHasItsOwnLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, log, out := open(func() {})
		for i := range 100 {
			log.With("peer", "a").Warn("flood", "i", i)
			log.Warn(fmt.Sprintf("handshake error from 192.0.2.1:%d", i))
			log.Warn("alarm raised", "alarm", "flapping")
		}
		log.Warn("alarm raised", "alarm", "other")
		out.has(t, map[string]int{"flood peer=a": burst, "handshake": burst, "flapping": burst, "other": 1, "suppressed": 0})
		time.Sleep(window)
		out.has(t, map[string]int{"flood peer=a i=99 suppressed=79\n": 1, "suppressed=79": 3})
		for range burst + 3 {
			log.Warn("flood")
		}
		q.Close()
		out.has(t, map[string]int{"flood\n": burst, "flood suppressed=2\n": 1})
	})
}

func TestMessagesThatAllDifferAreLimitedToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, log, out := open(func() {})
		for i := range 1000 {
			log.Warn(strings.Repeat("x", i+1))
		}
		q.Close()
		out.has(t, map[string]int{"\n": maxTopics + burst + 1})
	})
}

func TestAListingIsWholeThoughTheWriterIsSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, log, out := open(func() { time.Sleep(100 * time.Microsecond) })
		for range 2 * queueLength {
			log.Error("fault")
		}
		log.Error("failed")
		q.Close()
		out.has(t, map[string]int{"fault": 2 * queueLength, "failed": 1, "dropped": 0})
	})
}

func TestAStuckWriterHoldsNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		freed := make(chan struct{})
		q, log, out := open(func() { <-freed })
		takes := func(what string, want time.Duration, f func()) {
			began := time.Now()
			if f(); time.Since(began) != want {
				t.Errorf("%s took %v, want %v", what, time.Since(began), want)
			}
		}
		takes("a listing", patience, func() {
			for range queueLength {
				log.Error("fault")
			}
		})
		synctest.Wait()
		takes("other messages", 0, func() {
			for i := range maxTopics * burst {
				log.Warn("raised", "alarm", i%maxTopics)
			}
		})
		takes("Close", patience, q.Close)
		const kept = queueLength + 1 // one is with the writer
		dropped := queueLength + maxTopics*burst - kept
		if q.Dropped() != uint64(dropped) {
			t.Errorf("%d are dropped, want %d", q.Dropped(), dropped)
		}
		close(freed)
		out.has(t, map[string]int{"\n": kept + 1, fmt.Sprintf("dropped=%d\n", dropped): 1})
	})
}
