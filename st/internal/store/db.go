package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const fileName = "store.db"

// formatVersion covers the buckets and the keys that a document may have. Raise
// it when an older node could not read what a newer one writes.
const formatVersion = 1

// lockPatience lets a node start while the one before it is still exiting.
const lockPatience = 500 * time.Millisecond

var (
	metaBucket  = []byte("meta")   // formatKey: the version in digits
	pbxBucket   = []byte("pbxs")   // id: the document in JSON
	tokenBucket = []byte("tokens") // id: the SHA-256 of its token
	formatKey   = []byte("format")
)

// DB is the file in the data directory. It holds the tokens of PBXs whatever
// their store, and the PBXs of the embedded one. Only one node can have it open.
type DB struct {
	bolt   *bbolt.DB
	path   string
	synced atomic.Int64 // nanoseconds
}

// Open opens or creates the file in dir.
func Open(dir string) (*DB, error) {
	path := filepath.Join(dir, fileName)
	db, err := openFile(path, path)
	if err != nil {
		return nil, err
	}
	if err := SyncDir(dir); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// openFile opens file, which errors call by name.
func openFile(file, name string) (*DB, error) {
	db := &DB{path: name}
	err := db.guard(func() (err error) {
		if db.bolt, err = bbolt.Open(file, 0o600, &bbolt.Options{Timeout: lockPatience}); err != nil {
			return db.explainOpen(err)
		}
		return db.bolt.Update(db.prepare)
	})
	if err == nil {
		return db, nil
	}
	if db.bolt != nil {
		err = errors.Join(err, db.bolt.Close())
	}
	return nil, err
}

func (db *DB) explainOpen(err error) error {
	if errors.Is(err, bolterrors.ErrTimeout) {
		return fmt.Errorf("another node is using the data directory %s; stop it, or give this one a --data-dir of its own", filepath.Dir(db.path))
	}
	if _, ofSystem := errors.AsType[*os.PathError](err); ofSystem {
		return fmt.Errorf("cannot open the store: %w; give a writable --data-dir", err)
	}
	return db.damaged(err)
}

func (db *DB) damaged(cause any) error {
	return fmt.Errorf("%s is damaged, or is not a Trunkline store (%v); restore it from a backup, or move it away to start with no PBXs", db.path, cause)
}

// guard turns into an error what bbolt does on a file that is cut short or overwritten.
func (db *DB) guard(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = db.damaged(cause)
		}
	}()
	return read()
}

// prepare checks the format, or lays out a new file.
func (db *DB) prepare(tx *bbolt.Tx) error {
	if first, _ := tx.Cursor().First(); first == nil {
		for _, name := range [][]byte{metaBucket, pbxBucket, tokenBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return tx.Bucket(metaBucket).Put(formatKey, []byte(strconv.Itoa(formatVersion)))
	}
	version := 0
	if meta := tx.Bucket(metaBucket); meta != nil {
		version, _ = strconv.Atoi(string(meta.Get(formatKey)))
	}
	switch {
	case version > formatVersion:
		return fmt.Errorf("%s has format version %d, which needs a newer Trunkline; this one reads version %d", db.path, version, formatVersion)
	case version < 1:
		return db.damaged("it has no format version")
	case tx.Bucket(pbxBucket) == nil || tx.Bucket(tokenBucket) == nil:
		return db.damaged("a bucket is missing")
	}
	return nil
}

func (db *DB) view(read func(*bbolt.Tx) error) error {
	err := db.bolt.View(read)
	if errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
		return fmt.Errorf("%w: the node is stopping", ErrUnavailable)
	}
	return err
}

// update returns once the change is on disk.
func (db *DB) update(write func(*bbolt.Tx) error) error {
	var done *bbolt.Tx
	if err := db.bolt.Update(func(tx *bbolt.Tx) error { done = tx; return write(tx) }); err != nil {
		return fmt.Errorf("%w: cannot write %s: %w", ErrUnavailable, db.path, err)
	}
	stats := done.Stats()
	db.synced.Add(int64(stats.GetWriteTime()))
	return nil
}

// SyncTime returns how long changes have waited for the disk, in all.
func (db *DB) SyncTime() time.Duration { return time.Duration(db.synced.Load()) }

// Close waits for a change in progress, and lets another node open the file.
func (db *DB) Close() error { return db.bolt.Close() }

// SyncDir makes the names of new files in dir outlast a loss of power.
func SyncDir(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
