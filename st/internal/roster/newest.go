package roster

import "container/heap"

type candidate struct {
	id    id
	began int64
}

// newest keeps the latest of the calls that it is offered.
type newest struct {
	limit int
	heap  oldestFirst
}

func (n *newest) offer(c candidate) {
	switch {
	case len(n.heap) < n.limit:
		heap.Push(&n.heap, c)
	case c.began > n.heap[0].began:
		n.heap[0] = c
		heap.Fix(&n.heap, 0)
	}
}

type oldestFirst []candidate

func (h *oldestFirst) Len() int           { return len(*h) }
func (h *oldestFirst) Less(i, j int) bool { return (*h)[i].began < (*h)[j].began }
func (h *oldestFirst) Swap(i, j int)      { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *oldestFirst) Push(c any)         { *h = append(*h, c.(candidate)) }

func (h *oldestFirst) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
