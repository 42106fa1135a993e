package recordfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const (
	defaultMaxBytes = 64 << 20
	defaultMaxAge   = time.Hour
	maxRecord       = 1 << 20
	// maxWaiting bounds what waits in memory for a slow or failing disk.
	maxWaiting = 64 << 20
)

// ErrFull means that too many records are waiting for the disk.
var ErrFull = errors.New("too many records are waiting for the disk")

// Options say when a file is closed.
type Options struct {
	// MaxBytes is never passed, except by a file of one record. The default is 64 MiB.
	MaxBytes int64
	// MaxAge counts from a file's first record. The default is an hour.
	MaxAge time.Duration
	// MaxRecords of 0 is no limit.
	MaxRecords int
}

// closure is why a file was closed (TS 32.297 §6.1.1).
type closure uint8

const (
	closedNormally closure = 0
	closedOnSize   closure = 1
	closedOnAge    closure = 2
	closedOnCount  closure = 3
	closedByCrash  closure = 128
	closedDamaged  closure = 131
)

// progress is what is known of a file that is not yet published.
type progress struct {
	sequence         uint32
	opened, appended time.Time
	size             int64
	records          int
	closure          closure
}

// layout is a format of file.
type layout interface {
	extension() string
	// header has a constant length. That of an ACR file is written again at the close.
	header(p progress) []byte
	// measure finds the size and count of the whole records that a crash left.
	measure(file io.Reader, p *progress) error
}

// rotator writes a series of files. It is safe for concurrent use.
type rotator struct {
	*series
	layout  layout
	options Options
	now     func() time.Time

	disk    sync.Mutex // taken before mu
	file    *os.File
	at      progress
	closing bool // the file is complete, but could not be published
	batch   [][]byte
	buffer  []byte

	mu      sync.Mutex
	queue   [][]byte
	waiting int // bytes of queue and batch
	closed  bool
}

// newRotator publishes what a crash left in any of the layouts, and writes the first.
func newRotator(dir, prefix string, options Options, layouts ...layout) (*rotator, error) {
	if options.MaxBytes < 0 || options.MaxBytes > math.MaxUint32 || options.MaxAge < 0 || options.MaxRecords < 0 {
		return nil, errors.New("the limits of a record file cannot be negative, and its size must be under 4 GiB")
	}
	options.MaxBytes = cmp.Or(options.MaxBytes, defaultMaxBytes)
	options.MaxAge = cmp.Or(options.MaxAge, defaultMaxAge)
	options.MaxRecords = cmp.Or(options.MaxRecords, math.MaxInt)
	s, err := openSeries(dir, prefix, layouts)
	if err != nil {
		return nil, fmt.Errorf("record files in %s: %w", dir, err)
	}
	return &rotator{series: s, layout: layouts[0], options: options, now: time.Now}, nil
}

// add takes over the record.
func (r *rotator) add(record []byte) error {
	if len(record) > maxRecord {
		return fmt.Errorf("a record of %d bytes is over the limit of %d", len(record), maxRecord)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.closed:
		return os.ErrClosed
	case r.waiting+len(record) > maxWaiting:
		return ErrFull
	}
	r.queue = append(r.queue, record)
	r.waiting += len(record)
	return nil
}

// Sync makes the records durable, and publishes each file that is due. Call it
// regularly: it costs nothing when idle. After an error the records stay in
// memory and the next Sync tries again, so do not write them a second time.
func (r *rotator) Sync() error {
	r.disk.Lock()
	defer r.disk.Unlock()
	return r.flush()
}

func (r *rotator) flush() error {
	r.mu.Lock()
	r.batch, r.queue = append(r.batch, r.queue...), nil
	r.mu.Unlock()
	for {
		if why, due := r.due(); due {
			if err := r.finish(why); err != nil {
				return err
			}
		}
		if len(r.batch) == 0 {
			r.batch = nil
			return nil
		}
		if err := r.writeSome(); err != nil {
			return err
		}
	}
}

func (r *rotator) due() (closure, bool) {
	switch {
	case r.file == nil || r.at.records == 0:
		return 0, false
	case r.closing:
		return r.at.closure, true
	case r.at.records >= r.options.MaxRecords:
		return closedOnCount, true
	case r.at.size >= r.options.MaxBytes, len(r.batch) > 0 && r.at.size+int64(len(r.batch[0])) > r.options.MaxBytes:
		return closedOnSize, true
	}
	return closedOnAge, r.now().Sub(r.at.opened) >= r.options.MaxAge
}

// writeSome writes what fits in the file. A retry covers what a failed write left.
func (r *rotator) writeSome() error {
	if r.file == nil {
		if err := r.start(); err != nil {
			return err
		}
	}
	r.buffer = append(r.buffer[:0], r.batch[0]...)
	n := 1
	for ; n < len(r.batch) && r.at.records+n < r.options.MaxRecords; n++ {
		if r.at.size+int64(len(r.buffer)+len(r.batch[n])) > r.options.MaxBytes {
			break
		}
		r.buffer = append(r.buffer, r.batch[n]...)
	}
	if _, err := r.file.WriteAt(r.buffer, r.at.size); err != nil {
		return err
	}
	if err := r.file.Sync(); err != nil {
		return err
	}
	r.at.size += int64(len(r.buffer))
	r.at.records += n
	r.at.appended = r.now()
	r.batch = r.batch[n:]
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiting -= len(r.buffer)
	return nil
}

func (r *rotator) start() error {
	r.at = progress{sequence: r.sequence + 1, opened: r.now()}
	path := filepath.Join(r.dir, r.openName(r.at, r.layout))
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return err
	}
	header := r.layout.header(r.at)
	if _, err = file.Write(header); err == nil {
		err = r.syncDir()
	}
	if err != nil {
		return errors.Join(err, file.Close(), os.Remove(path))
	}
	r.file, r.at.size = file, int64(len(header))
	return nil
}

func (r *rotator) finish(why closure) error {
	r.closing, r.at.closure = true, why
	if err := r.publish(r.file, r.at, r.layout); err != nil {
		return err
	}
	file := r.file
	r.file, r.closing = nil, false
	return errors.Join(file.Close(), r.syncDir())
}

// Close writes what is waiting, and publishes the open file.
func (r *rotator) Close() error {
	r.disk.Lock()
	defer r.disk.Unlock()
	r.mu.Lock()
	again := r.closed
	r.closed = true
	r.mu.Unlock()
	if again {
		return nil
	}
	err := r.flush()
	if r.file != nil && !r.closing {
		err = errors.Join(err, r.finish(closedNormally))
	}
	if r.file != nil {
		err = errors.Join(err, r.file.Close())
	}
	if len(r.batch) > 0 {
		err = fmt.Errorf("%d records were not written: %w", len(r.batch), err)
	}
	r.file, r.batch = nil, nil
	return errors.Join(err, r.counter.Close())
}
