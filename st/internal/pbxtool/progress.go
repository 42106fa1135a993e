package pbxtool

import (
	"fmt"
	"io"
	"time"
)

const progressInterval = 2 * time.Second

// progress reports in whole lines, which suit a log as well as a terminal. A nil one is silent.
type progress struct {
	log  io.Writer
	last time.Time
}

func newProgress(log io.Writer) *progress { return &progress{log, time.Now()} }

func (p *progress) step(format string, args ...any) {
	if p != nil {
		fmt.Fprintln(p.log, printable(fmt.Sprintf(format, args...)))
		p.last = time.Now()
	}
}

// tick reports only if nothing has been for a while.
func (p *progress) tick(format string, args ...any) {
	if p != nil && time.Since(p.last) >= progressInterval {
		p.step(format, args...)
	}
}

// during reports a step, and again until work returns.
func (p *progress) during(step string, work func()) {
	p.step("%s", step)
	start, done := time.Now(), make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	for ticks := time.Tick(progressInterval); ; {
		select {
		case <-done:
			return
		case <-ticks:
			p.step("%s (%v)", step, time.Since(start).Round(time.Second))
		}
	}
}
