package sim

import "time"

type event struct {
	at     time.Duration // since Epoch
	serial uint64
	run    func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.serial < other.serial
}

// eventQueue is a binary heap with the earliest event first. container/heap
// would allocate twice for each event.
type eventQueue []event

func (q *eventQueue) push(e event) {
	*q = append(*q, e)
	for heap, i := *q, len(*q)-1; i > 0 && heap[i].before(&heap[(i-1)/2]); i = (i - 1) / 2 {
		heap[i], heap[(i-1)/2] = heap[(i-1)/2], heap[i]
	}
}

func (q *eventQueue) pop() event {
	first, last := (*q)[0], len(*q)-1
	(*q)[0], (*q)[last] = (*q)[last], event{}
	*q = (*q)[:last]
	for heap, i, child := *q, 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && heap[child+1].before(&heap[child]) {
			child++
		}
		if !heap[child].before(&heap[i]) {
			break
		}
		heap[i], heap[child] = heap[child], heap[i]
	}
	return first
}
