package admin

import (
	"sync"
	"time"
)

// changesPerMinute keeps one enterprise from wearing out the disk, or pushing
// the changes of others out of the audit log.
const changesPerMinute = 60

// Quota counts each PBX's changes in the current minute.
type Quota struct {
	mu    sync.Mutex
	until time.Time
	used  map[string]int
}

// Take counts a change, and reports whether the PBX may make it.
func (q *Quota) Take(id string, now time.Time) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !now.Before(q.until) {
		q.until, q.used = now.Add(time.Minute), map[string]int{}
	}
	q.used[id]++
	return q.used[id] <= changesPerMinute
}
