package st

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"
)

// panicLogInterval keeps a fault that every call meets from filling the log.
const panicLogInterval = time.Second

// panicLog takes the panics of services off the loops, where a log could block.
type panicLog struct {
	log     *slog.Logger
	count   atomic.Uint64
	pending chan servicePanic
}

type servicePanic struct {
	value any
	stack []byte
}

func newPanicLog(log *slog.Logger) *panicLog {
	return &panicLog{log: log, pending: make(chan servicePanic, 1)}
}

// report only counts a panic when another is waiting to be logged.
func (p *panicLog) report(value any, stack []byte) {
	p.count.Add(1)
	select {
	case p.pending <- servicePanic{value, stack}:
	default:
	}
}

func (p *panicLog) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case next := <-p.pending:
			p.log.Error("a service panicked and its call was ended; this is a bug",
				"panic", fmt.Sprint(next.value), "total", p.count.Load(), "stack", string(next.stack))
		}
		select {
		case <-ctx.Done():
		case <-time.After(panicLogInterval):
		}
	}
}
