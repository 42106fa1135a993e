package hss

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

const (
	directoryFile   = "hss-directory.db"
	directoryFormat = 1
)

var (
	metaBucket    = []byte("meta") // formatKey: the version in digits
	listingBucket = []byte("pbxs") // id: its listing in JSON
	formatKey     = []byte("format")
)

// listing is what Sh cannot tell us of a PBX, short of its document.
type listing struct {
	Identity string `json:"identity"`
	Domain   string `json:"domain,omitempty"`
	Resident bool   `json:"resident,omitempty"`
}

func listingOf(doc *pbx.Document) listing {
	return listing{canonical(doc.Identity), strings.ToLower(doc.Domain), isResident(doc)}
}

// directory has the id of each PBX that this node has written or fetched, since
// Sh can neither list PBXs nor find one by anything but an identity.
type directory struct {
	bolt   *bbolt.DB
	revoke func(gone func(id string) bool) error
	saving sync.Mutex

	mu       sync.Mutex
	byID     map[string]listing
	domains  map[string]map[string]bool // the ids that have each
	resident map[string]string          // identities by id
	unsaved  map[string]bool            // true if the id has been forgotten meanwhile
}

func openDirectory(dir string, revoke func(gone func(id string) bool) error) (*directory, error) {
	path := filepath.Join(dir, directoryFile)
	d := &directory{revoke: revoke, byID: map[string]listing{}, domains: map[string]map[string]bool{}, resident: map[string]string{}}
	err := d.open(path)
	d.unsaved = map[string]bool{}
	if err == nil { // no token of another source may pass to a PBX with the same id
		err = errors.Join(store.SyncDir(dir), revoke(func(id string) bool { return d.byID[id] == listing{} }))
	}
	if err == nil {
		return d, nil
	}
	if d.bolt != nil {
		_ = d.bolt.Close()
	}
	return nil, fmt.Errorf("%s: %w", path, err)
}

func damaged(cause any) error {
	return fmt.Errorf("the file cannot be read (%v); restore it, or move it away and apply the PBXs again", cause)
}

func (d *directory) open(path string) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil { // what bbolt does on a file that is cut short
			err = damaged(cause)
		}
	}()
	if d.bolt, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second}); err != nil {
		return damaged(err)
	}
	return d.bolt.Update(d.read)
}

// read takes in the file, or lays out a new one.
func (d *directory) read(tx *bbolt.Tx) error {
	if first, _ := tx.Cursor().First(); first == nil {
		meta, err := tx.CreateBucket(metaBucket)
		if err == nil {
			_, err = tx.CreateBucket(listingBucket)
		}
		if err != nil {
			return err
		}
		return meta.Put(formatKey, []byte(strconv.Itoa(directoryFormat)))
	}
	version := 0
	if meta := tx.Bucket(metaBucket); meta != nil {
		version, _ = strconv.Atoi(string(meta.Get(formatKey)))
	}
	if version > directoryFormat {
		return fmt.Errorf("format version %d needs a newer Trunkline; this one reads version %d", version, directoryFormat)
	} else if version < 1 || tx.Bucket(listingBucket) == nil {
		return damaged("it is not a directory of PBXs")
	}
	return tx.Bucket(listingBucket).ForEach(func(id, encoded []byte) error {
		var l listing
		if err := json.Unmarshal(encoded, &l); err != nil {
			return damaged(err)
		}
		d.index(string(id), l)
		return nil
	})
}

// index needs the mutex. The zero listing removes the id.
func (d *directory) index(id string, l listing) {
	old := d.byID[id].Domain
	if delete(d.domains[old], id); len(d.domains[old]) == 0 {
		delete(d.domains, old)
	}
	delete(d.resident, id)
	if d.byID[id] = l; l.Identity == "" {
		delete(d.byID, id)
	}
	if l.Resident {
		d.resident[id] = l.Identity
	}
	if l.Domain != "" {
		if d.domains[l.Domain] == nil {
			d.domains[l.Domain] = map[string]bool{}
		}
		d.domains[l.Domain][id] = true
	}
}

// change sets the listing of an id if the one that it has passes the test.
func (d *directory) change(id string, l listing, test func(old listing) bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if old := d.byID[id]; old != l && test(old) {
		d.index(id, l)
		d.unsaved[id] = d.unsaved[id] || l.Identity == ""
	}
}

// put lists a PBX that we are writing.
func (d *directory) put(doc *pbx.Document) {
	d.change(doc.ID, listingOf(doc), func(listing) bool { return true })
}

// learn lists a PBX that the HSS has sent, unless another has its id, and so perhaps a token.
func (d *directory) learn(doc *pbx.Document) {
	l := listingOf(doc)
	d.change(doc.ID, l, func(old listing) bool { return cmp.Or(old.Identity, l.Identity) == l.Identity })
}

// forget removes an id, if it is listed with the identity.
func (d *directory) forget(id, identity string) {
	d.change(id, listing{}, func(old listing) bool { return old.Identity == identity })
}

func (d *directory) forgetResident(identity string) {
	d.mu.Lock()
	resident := maps.Clone(d.resident)
	d.mu.Unlock()
	for id := range resident {
		d.forget(id, identity)
	}
}

// identityOf returns the main identity of an id, or "".
func (d *directory) identityOf(id string) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.byID[id].Identity
}

// byDomain returns the main identity of the only PBX that has a domain of its own.
func (d *directory) byDomain(domain string) (identity string, found bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	ids := d.domains[strings.ToLower(domain)]
	for id := range ids {
		return d.byID[id].Identity, len(ids) == 1
	}
	return "", false
}

func (d *directory) residents() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Collect(maps.Values(d.resident))
}

// page returns up to limit ids that follow one, in order.
func (d *directory) page(after string, limit int) (ids []string, err error) {
	if err := d.save(); err != nil {
		return nil, err
	}
	err = d.bolt.View(func(tx *bbolt.Tx) error {
		cursor := tx.Bucket(listingBucket).Cursor()
		for id, _ := cursor.Seek([]byte(after + "\x00")); id != nil && len(ids) < limit; id, _ = cursor.Next() {
			ids = append(ids, string(id))
		}
		return nil
	})
	return ids, err
}

// save returns once every change so far is on disk, and the tokens of forgotten PBXs are revoked.
func (d *directory) save() error {
	d.saving.Lock()
	defer d.saving.Unlock()
	d.mu.Lock()
	changed, listings, anyGone := d.unsaved, map[string]listing{}, false
	for id, gone := range changed {
		listings[id], anyGone = d.byID[id], anyGone || gone
	}
	d.unsaved = map[string]bool{}
	d.mu.Unlock()

	var err error
	if anyGone {
		err = d.revoke(func(id string) bool { return changed[id] })
	}
	if err == nil && len(changed) > 0 {
		err = d.bolt.Update(func(tx *bbolt.Tx) error { return writeListings(tx.Bucket(listingBucket), listings) })
	}
	if err == nil {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for id, gone := range changed {
		d.unsaved[id] = d.unsaved[id] || gone
	}
	return fmt.Errorf("%w: cannot write %s: %w", store.ErrUnavailable, directoryFile, err)
}

func writeListings(bucket *bbolt.Bucket, listings map[string]listing) (err error) {
	for _, id := range slices.Sorted(maps.Keys(listings)) { // keys out of order would cost the square of their number
		if encoded, _ := json.Marshal(listings[id]); listings[id].Identity == "" {
			err = bucket.Delete([]byte(id))
		} else {
			err = bucket.Put([]byte(id), encoded)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *directory) close() error { return errors.Join(d.save(), d.bolt.Close()) }
