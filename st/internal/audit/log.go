// Package audit records who changed what on a node, as lines of JSON in its data directory.
package audit

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/store"
)

const (
	fileName     = "audit.log"
	maxFileBytes = 64 << 20
	keptFiles    = 7 // besides the current one
	bufferBytes  = 256 << 10
)

// Action is a kind of change.
type Action string

// The actions.
const (
	Create      Action = "create"
	Update      Action = "update"
	Delete      Action = "delete"
	IssueToken  Action = "issue_token"
	RevokeToken Action = "revoke_token"
	SetState    Action = "set_state"
	Reload      Action = "reload"
	Trace       Action = "trace"
	HangUp      Action = "hang_up"
	ClearGuard  Action = "clear_guard"
)

// Entry is one change.
type Entry struct {
	Action  Action       `json:"action"`
	PBX     string       `json:"pbx,omitempty"`
	Changes []Difference `json:"changes,omitempty"`
}

// formatVersion is on every line, since a file outlasts an upgrade. Raise it
// when a key goes or changes its meaning.
const formatVersion = 1

type line struct {
	Version int       `json:"version"`
	Time    time.Time `json:"time"`
	Actor   string    `json:"actor"`
	Source  string    `json:"source,omitempty"`
	Entry
}

type sourceKey struct{}

// WithSource says which address the changes come from.
func WithSource(ctx context.Context, address string) context.Context {
	return context.WithValue(ctx, sourceKey{}, address)
}

// Log is the audit log. It opens its file for each record, so a file that is
// moved away or a disk that was full needs no restart.
type Log struct {
	dir      string
	maxBytes int64

	writing sync.Mutex
	fault   atomic.Pointer[error]
	synced  atomic.Int64 // nanoseconds
}

// Open returns the log in dir, having checked that it can be written.
func Open(dir string) (*Log, error) {
	l := &Log{dir: dir, maxBytes: maxFileBytes}
	if err := l.append(nil); err != nil {
		return nil, fmt.Errorf("cannot write the audit log: %w; give a writable --data-dir", err)
	}
	return l, nil
}

// Record writes a change that has been made, with the actor and source in
// ctx, and returns when it is on disk.
func (l *Log) Record(ctx context.Context, entry Entry) error {
	return l.recordAll(ctx, func(yield func(Entry) bool) { yield(entry) })
}

func (l *Log) recordAll(ctx context.Context, entries iter.Seq[Entry]) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	source, _ := ctx.Value(sourceKey{}).(string)
	if err := l.write(line{Version: formatVersion, Time: time.Now().UTC(), Actor: store.Actor(ctx), Source: source}, entries); err != nil {
		l.fault.Store(&err)
		return fmt.Errorf("the change is in force, but is missing from the audit log: %w", err)
	}
	l.fault.Store(nil)
	return nil
}

func (l *Log) write(next line, entries iter.Seq[Entry]) error {
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	encoder.SetEscapeHTML(false)
	for next.Entry = range entries {
		if err := encoder.Encode(next); err != nil {
			return err
		}
		if lines.Len() >= bufferBytes {
			if err := l.append(lines.Bytes()); err != nil {
				return err
			}
			lines.Reset()
		}
	}
	return l.append(lines.Bytes())
}

func (l *Log) append(lines []byte) error {
	if info, err := os.Stat(l.path(0)); err == nil && info.Size() > 0 && info.Size()+int64(len(lines)) > l.maxBytes {
		if err := l.rotate(); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(l.path(0), os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer file.Close() // Sync has said all that Close could
	info, err := file.Stat()
	if err != nil {
		return err
	}
	var last [1]byte
	if _, err := file.ReadAt(last[:], info.Size()-1); err == nil && last[0] != '\n' { // a crash or a full disk cut a line short
		lines = append([]byte{'\n'}, lines...)
	}
	if _, err := file.Write(lines); err != nil {
		return err
	}
	start := time.Now()
	if err = file.Sync(); err == nil && info.Size() == 0 {
		err = store.SyncDir(l.dir)
	}
	l.synced.Add(int64(time.Since(start)))
	return err
}

func (l *Log) rotate() error {
	for age := keptFiles; age > 0; age-- {
		if err := os.Rename(l.path(age-1), l.path(age)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (l *Log) path(age int) string {
	if age == 0 {
		return filepath.Join(l.dir, fileName)
	}
	return fmt.Sprintf("%s.%d", l.path(0), age)
}

// Fault returns why the last record failed, or nil if it did not.
func (l *Log) Fault() error {
	if err := l.fault.Load(); err != nil {
		return *err
	}
	return nil
}

// SyncTime returns how long records have waited for the disk, in all.
func (l *Log) SyncTime() time.Duration { return time.Duration(l.synced.Load()) }
