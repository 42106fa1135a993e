package transport

// queue is a growing first-in, first-out list of messages, each with a tag,
// for one goroutine. Their bytes lie end to end, ready for one write.
type queue[Tag any] struct {
	items []queued[Tag]
	data  []byte
	first int // in items
	start int // in data
}

type queued[Tag any] struct {
	tag  Tag
	size int
}

// itemCost is about what an item takes besides its bytes.
const itemCost = 64

func (q *queue[Tag]) empty() bool { return q.first == len(q.items) }

// bytes returns all the messages.
func (q *queue[Tag]) bytes() []byte { return q.data[q.start:] }

// load is the memory in use, and footprint the memory held.
func (q *queue[Tag]) load() int      { return len(q.bytes()) + itemCost*(len(q.items)-q.first) }
func (q *queue[Tag]) footprint() int { return cap(q.data) + itemCost*cap(q.items) }

func (q *queue[Tag]) push(tag Tag, msg []byte) {
	// Moving down only when most is spent keeps the cost linear.
	if q.start > len(q.data)/2 {
		q.data, q.start = q.data[:copy(q.data, q.bytes())], 0
	}
	if q.first > len(q.items)/2 {
		q.items, q.first = q.items[:copy(q.items, q.items[q.first:])], 0
	}
	q.items = append(q.items, queued[Tag]{tag, len(msg)})
	q.data = append(q.data, msg...)
}

// front returns the oldest message, which is good until the next push.
func (q *queue[Tag]) front() (Tag, []byte) {
	item := &q.items[q.first]
	return item.tag, q.bytes()[:item.size]
}

func (q *queue[Tag]) pop() {
	q.start += q.items[q.first].size
	q.first++
}

// poolBudget is the most memory that one pool keeps.
const poolBudget = 4 << 20

// pool lends a loop's buffers to whichever connections are busy, so that idle
// ones hold none.
type pool[T any] struct {
	spares []spare[T]
	held   int
}

type spare[T any] struct {
	value T
	size  int
}

// get returns the zero T when there is no spare.
func (p *pool[T]) get() T {
	var s spare[T]
	if last := len(p.spares) - 1; last >= 0 {
		s, p.spares[last] = p.spares[last], s
		p.spares = p.spares[:last]
		p.held -= s.size
	}
	return s.value
}

func (p *pool[T]) put(value T, size int) {
	if size > 0 && p.held+size <= poolBudget {
		p.held += size
		p.spares = append(p.spares, spare[T]{value, size})
	}
}
