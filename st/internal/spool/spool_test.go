package spool

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func entry(seq Seq) []byte {
	return fmt.Appendf(nil, "entry %d%s", seq, strings.Repeat(".", int(seq%7)))
}

func open(t testing.TB, dir string, options Options) *Spool {
	t.Helper()
	s, err := Open(dir, options)
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// add appends n entries and syncs them.
func add(t testing.TB, s *Spool, n int) {
	t.Helper()
	for range n {
		_, err := s.Append(entry(s.Last() + 1))
		must(t, err)
	}
	must(t, s.Sync())
}

// drain reads to the tail, and checks each entry's content.
func drain(t *testing.T, r *Reader) (seqs []Seq) {
	t.Helper()
	for {
		seq, got, err := r.Next()
		if errors.Is(err, io.EOF) {
			return seqs
		}
		must(t, err)
		if !bytes.Equal(got, entry(seq)) {
			t.Fatalf("entry %d is %q", seq, got)
		}
		seqs = append(seqs, seq)
	}
}

func span(from, to Seq) (seqs []Seq) {
	for ; from <= to; from++ {
		seqs = append(seqs, from)
	}
	return seqs
}

func wantEntries(t *testing.T, s *Spool, from Seq, want []Seq) {
	t.Helper()
	r := s.Reader(from)
	defer r.Close()
	if got := drain(t, r); !slices.Equal(got, want) {
		t.Fatalf("read %v, want %v", got, want)
	}
}

func state(text string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}
}

// image is a segment with the entries from to to, and where each ends.
func image(from, to Seq) (b []byte, ends []int) {
	b = header{from, 7}.encode(segmentMagic)
	for _, seq := range span(from, to) {
		b = appendEntry(b, 7, seq, entry(seq))
		ends = append(ends, len(b))
	}
	return b, ends
}

func put(t *testing.T, dir string, first Seq, b []byte) {
	must(t, os.WriteFile((&Spool{dir: dir}).path(first), b, 0o600))
}

func TestReaderFollowsSyncedEntriesAcrossSegments(t *testing.T) {
	s := open(t, t.TempDir(), Options{SegmentBytes: 200})
	r := s.Reader(1)
	defer r.Close()
	for round := range Seq(10) {
		ready := r.Ready()
		_, err := s.Append(entry(3*round+1), entry(3*round+2), entry(3*round+3))
		must(t, err)
		select {
		case <-ready:
			t.Fatal("ready before the sync")
		default:
		}
		if got := drain(t, r); got != nil {
			t.Fatalf("read %v before the sync", got)
		}
		must(t, s.Sync())
		<-ready
		<-r.Ready()
		if got := drain(t, r); !slices.Equal(got, span(3*round+1, 3*round+3)) {
			t.Fatalf("round %d: read %v", round, got)
		}
	}
	wantEntries(t, s, 17, span(17, 30))
	if s.Backlog() != 30 || len(s.segments) != 5 || r.Lost() != 0 {
		t.Errorf("backlog %d in %d segments, %d lost", s.Backlog(), len(s.segments), r.Lost())
	}
}

func TestSegmentsWaitForBothAckAndSnapshot(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{SegmentBytes: 1})
	for range 4 {
		add(t, s, 5)
	}
	if s.NeedsSnapshot() {
		t.Error("a snapshot would free nothing yet")
	}
	s.Ack(17)
	must(t, s.Sync())
	wantEntries(t, s, 1, span(1, 20))
	if !s.NeedsSnapshot() {
		t.Error("a snapshot would free three segments")
	}
	must(t, s.SaveSnapshot(12, state("open calls")))
	if s.SaveSnapshot(13, func(io.Writer) error { return io.ErrClosedPipe }) == nil || s.SaveSnapshot(21, state("")) == nil {
		t.Error("saved a snapshot that failed, or is of the future")
	}
	must(t, s.Close())

	s = open(t, dir, Options{})
	wantEntries(t, s, 1, span(11, 20))
	if upTo, got, err := s.Snapshot(); upTo != 12 || string(got) != "open calls" || err != nil || s.Acked() != 17 || s.Backlog() != 3 {
		t.Fatalf("snapshot %d %q %v, acked %d", upTo, got, err, s.Acked())
	}
	s.Ack(20)
	must(t, s.SaveSnapshot(20, state("x")))
	if s.Size() != 0 {
		t.Errorf("%d bytes are left", s.Size())
	}
	must(t, s.Close())

	s = open(t, dir, Options{})
	add(t, s, 1)
	wantEntries(t, s, 1, []Seq{21})
	path := filepath.Join(dir, snapshotName)
	b, err := os.ReadFile(path)
	must(t, err)
	for i := range b {
		b[i] ^= 1
		must(t, os.WriteFile(path, b, 0o600))
		if _, _, err := s.Snapshot(); !errors.Is(err, ErrDamaged) {
			t.Errorf("byte %d of the snapshot changed: %v", i, err)
		}
		b[i] ^= 1
	}
}

func TestAFullSpoolRecovers(t *testing.T) {
	s := open(t, t.TempDir(), Options{MaxBytes: 2000})
	for range 3 {
		for {
			if _, err := s.Append(entry(s.Last() + 1)); err != nil {
				if !errors.Is(err, ErrFull) || s.Size() < 1900 || s.Size() > 2000 {
					t.Fatalf("%v at %d bytes", err, s.Size())
				}
				break
			}
			if s.Last()%3 == 0 {
				must(t, s.Sync())
			}
		}
		must(t, s.Sync())
		wantEntries(t, s, s.Acked()+1, span(s.Acked()+1, s.Last()))
		if s.Ack(s.Last()); !s.NeedsSnapshot() {
			t.Fatal("a full spool asks for no snapshot")
		}
		must(t, s.SaveSnapshot(s.Last(), state("")))
	}
	if _, err := s.Append(make([]byte, maxEntry+1)); err == nil || errors.Is(err, ErrFull) {
		t.Errorf("an entry over the limit: %v", err)
	}
}

// faulty is a file on a disk that fails half-way through writes, or at fsync.
type faulty struct {
	writable
	write, sync *error
}

func (f faulty) WriteAt(b []byte, offset int64) (int, error) {
	if *f.write != nil {
		n, _ := f.writable.WriteAt(b[:len(b)/2], offset)
		return n, *f.write
	}
	return f.writable.WriteAt(b, offset)
}

func (f faulty) Sync() error { return errors.Join(*f.sync, f.writable.Sync()) }

func failing(s *Spool) (write, sync *error) {
	write, sync = new(error), new(error)
	s.create = func(path string) (writable, error) {
		file, err := create(path)
		return faulty{file, write, sync}, err
	}
	return write, sync
}

func TestAFailingDiskLosesNothing(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{SegmentBytes: 300})
	write, sync := failing(s)
	for i := range 12 {
		fault, cause := write, error(syscall.ENOSPC)
		if i%3 == 2 {
			fault, cause = sync, syscall.EIO
		}
		synced := s.Synced()
		*fault = cause
		for range 2 {
			_, err := s.Append(entry(s.Last() + 1))
			must(t, err)
			if err := s.Sync(); !errors.Is(err, cause) || errors.Is(err, ErrFull) != (fault == write) {
				t.Fatalf("Sync returned %v for %v", err, cause)
			}
		}
		wantEntries(t, s, 1, span(1, synced))
		*fault = nil
		add(t, s, 1)
	}
	must(t, s.Close())
	s = open(t, dir, Options{})
	if wantEntries(t, s, 1, span(1, 36)); s.Damage() != (Damage{}) {
		t.Errorf("damage: %+v", s.Damage())
	}
}

func TestADiskTooFullForASnapshotIsFreed(t *testing.T) {
	s := open(t, t.TempDir(), Options{SegmentBytes: 1})
	write, _ := failing(s)
	add(t, s, 5)
	add(t, s, 5)
	s.Ack(7)
	*write = syscall.ENOSPC
	if err := s.SaveSnapshot(10, state("open calls")); !errors.Is(err, ErrFull) {
		t.Fatal(err)
	}
	if wantEntries(t, s, 1, span(6, 10)); !s.NeedsSnapshot() {
		t.Error("no other snapshot is asked for")
	}
}

func TestADiskSmallerThanASegmentIsFreed(t *testing.T) {
	s := open(t, t.TempDir(), Options{})
	write, _ := failing(s)
	add(t, s, 5)
	s.Ack(5)
	*write = syscall.ENOSPC
	_, err := s.Append(entry(6))
	if must(t, err); !errors.Is(s.Sync(), ErrFull) || !s.NeedsSnapshot() || !errors.Is(s.SaveSnapshot(6, state("")), ErrFull) {
		t.Fatal("the full disk went unnoticed")
	}
	*write = nil
	add(t, s, 0)
	wantEntries(t, s, 1, []Seq{6})
}

// cramped is a file on a disk that has room for so many bytes of it.
type cramped struct {
	writable
	room int64
}

func (c cramped) WriteAt(b []byte, offset int64) (int, error) {
	n, err := c.writable.WriteAt(b[:min(int64(len(b)), max(c.room-offset, 0))], offset)
	if err == nil && n < len(b) {
		err = syscall.ENOSPC
	}
	return n, err
}

func TestABatchLargerThanTheDiskGetsThrough(t *testing.T) {
	const count = 100
	s := open(t, t.TempDir(), Options{})
	s.create = func(path string) (writable, error) {
		file, err := create(path)
		return cramped{file, 1000}, err
	}
	for range count {
		_, err := s.Append(entry(s.Last() + 1))
		must(t, err)
	}
	for s.Synced() < count {
		before := s.Synced()
		if err := s.Sync(); s.Synced() == before || errors.Is(err, ErrFull) != (s.Synced() < count) {
			t.Fatalf("Sync went from entry %d to %d, and returned %v", before, s.Synced(), err)
		}
	}
	wantEntries(t, s, 1, span(1, count))
}

func TestAWaitingReaderHoldsNoRoom(t *testing.T) {
	s := open(t, t.TempDir(), Options{SegmentBytes: 1})
	add(t, s, 5)
	r := s.Reader(1)
	defer r.Close()
	drain(t, r)
	s.Ack(5)
	must(t, s.SaveSnapshot(5, state("")))
	info, err := r.file.Stat()
	if must(t, err); info.Size() != 0 {
		t.Errorf("the deleted segment still takes %d bytes", info.Size())
	}
	if add(t, s, 2); !slices.Equal(drain(t, r), span(6, 7)) || r.Lost() != 0 {
		t.Error("the reader did not go on")
	}
}

func TestTruncationAtEveryByte(t *testing.T) {
	t.Parallel()
	before, _ := image(1, 2)
	whole, ends := image(3, 5)
	for size := range len(whole) + 1 {
		dir := t.TempDir()
		put(t, dir, 1, before)
		put(t, dir, 3, whole[:size])
		kept, _ := slices.BinarySearch(ends, size+1)
		s := open(t, dir, Options{})
		if d := s.Damage(); d.Lost != 0 || kept > 0 && d.TornBytes != int64(size-ends[kept-1]) {
			t.Fatalf("cut at %d: %+v", size, d)
		}
		add(t, s, 1)
		wantEntries(t, s, 1, span(1, Seq(2+kept+1)))
		must(t, s.Close())
	}
}

func TestAFlippedBitLosesOneEntry(t *testing.T) {
	t.Parallel()
	for _, first := range []Seq{1, 4} {
		whole, ends := image(first, first+2)
		other, _ := image(5-first, 7-first)
		for at := range whole {
			dir, damaged := t.TempDir(), slices.Clone(whole)
			damaged[at] ^= 1 << (at % 8)
			put(t, dir, first, damaged)
			put(t, dir, 5-first, other)
			want := span(1, 6)
			if hit, _ := slices.BinarySearch(ends, at+1); at >= headerSize {
				want = slices.Delete(want, int(first)-1+hit, int(first)+hit)
			}
			s := open(t, dir, Options{})
			if wantEntries(t, s, 1, want); s.Damage().Lost != uint64(6-len(want)) {
				t.Fatalf("segment %d, byte %d: %+v", first, at, s.Damage())
			}
			must(t, s.Close())
		}
	}
}

func TestDamageWhileOpenIsCountedByTheReader(t *testing.T) {
	s := open(t, t.TempDir(), Options{SegmentBytes: 1})
	for range 4 {
		add(t, s, 3)
	}
	must(t, os.Remove(s.path(4)))
	must(t, os.Truncate(s.path(7), 80))
	r := s.Reader(1)
	defer r.Close()
	if got := drain(t, r); !slices.Equal(got, []Seq{1, 2, 3, 7, 10, 11, 12}) || r.Lost() != 5 {
		t.Errorf("read %v, lost %d", got, r.Lost())
	}
}

func TestAFrameInsideAnEntryIsNoEntry(t *testing.T) {
	b, _ := image(1, 1)
	start := len(b)
	b = appendEntry(b, 7, 2, appendEntry(nil, 8, 1000, []byte("forged")))
	b = appendEntry(b, 7, 3, entry(3))
	b[start] ^= 1
	dir := t.TempDir()
	put(t, dir, 1, b)
	wantEntries(t, open(t, dir, Options{}), 1, []Seq{1, 3})
}

func TestOpenRefuses(t *testing.T) {
	dir := t.TempDir()
	open(t, dir, Options{})
	if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("a second Open: %v", err)
	}
	for name, magic := range map[string]string{ackName: ackMagic, snapshotName: snapshotMagic, "00000000000000000001.spool": segmentMagic} {
		dir, b := t.TempDir(), header{seq: 1}.encode(magic)
		b[11]++
		be.PutUint32(b[24:], checksum(b[:24]))
		must(t, os.WriteFile(filepath.Join(dir, name), b, 0o600))
		if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), name+": spool format 2 was written by a later release") {
			t.Errorf("a later %s: %v", name, err)
		}
		if after, _ := os.ReadFile(filepath.Join(dir, name)); !bytes.Equal(after, b) {
			t.Errorf("a later %s was changed", name)
		}
	}
}

func TestFormat1StaysReadable(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	s := open(t, dir, Options{})
	wantEntries(t, s, 1, span(1, 5))
	if upTo, got, err := s.Snapshot(); upTo != 3 || string(got) != "open calls" || err != nil || s.Acked() != 2 {
		t.Errorf("snapshot %d %q %v, acked %d", upTo, got, err, s.Acked())
	}
}

const writerDir = "SPOOL_TEST_WRITER"

// TestKilledWriter runs itself as a writer that prints how far it has synced.
func TestKilledWriter(t *testing.T) {
	if dir := os.Getenv(writerDir); dir != "" {
		s := open(t, dir, Options{SegmentBytes: 4000})
		for end := time.Now().Add(time.Minute); time.Now().Before(end); {
			add(t, s, 40)
			fmt.Println(s.Synced())
			if s.Ack(s.Synced() - 30); s.NeedsSnapshot() {
				must(t, s.SaveSnapshot(s.Last(), state(fmt.Sprint(s.Last()))))
			}
		}
		return
	}
	t.Parallel()
	dir := t.TempDir()
	for round := range 10 {
		writer := exec.Command(os.Args[0], "-test.run=^TestKilledWriter$")
		writer.Env = append(os.Environ(), writerDir+"="+dir)
		output, err := writer.StdoutPipe()
		must(t, err)
		must(t, writer.Start())
		var promised Seq
		for lines, n := bufio.NewScanner(output), 0; lines.Scan(); n++ {
			if _, err := fmt.Sscan(lines.Text(), &promised); err != nil {
				t.Errorf("the writer said %q", lines.Text())
			}
			if n == round {
				time.Sleep(time.Duration(round) * 170 * time.Microsecond)
				must(t, writer.Process.Kill())
			}
		}
		_ = writer.Wait() // it was killed

		s := open(t, dir, Options{})
		upTo, saved, err := s.Snapshot()
		if err != nil || upTo > 0 && string(saved) != fmt.Sprint(upTo) || s.Last() < promised || s.Damage().Lost > 0 {
			t.Fatalf("synced %d, found %d, snapshot %d %q %v, %+v", promised, s.Last(), upTo, saved, err, s.Damage())
		}
		from := min(upTo, s.Acked()) + 1
		wantEntries(t, s, from, span(from, s.Last()))
		must(t, s.Close())
	}
}

func TestWriterReaderAndSnapshotsRunTogether(t *testing.T) {
	s := open(t, t.TempDir(), Options{SegmentBytes: 2000})
	const total = 2000
	done := make(chan error, 1)
	go func() {
		var err error
		for seq := Seq(1); seq <= total && err == nil; seq++ {
			if _, err = s.Append(entry(seq)); seq%25 == 0 && err == nil {
				err = s.Sync()
			}
		}
		done <- err
	}()
	r := s.Reader(1)
	defer r.Close()
	var got []Seq
	for len(got) < total {
		select {
		case <-r.Ready():
		case <-time.After(time.Minute):
			t.Fatalf("read only %d entries", len(got))
		}
		got = append(got, drain(t, r)...)
		if s.Ack(Seq(len(got))); s.NeedsSnapshot() {
			must(t, s.SaveSnapshot(s.Last(), state("")))
		}
	}
	if must(t, <-done); !slices.Equal(got, span(1, total)) {
		t.Error("entries are missing or out of order")
	}
}

// FuzzReader puts any bytes between sound entries, and also reads them alone.
func FuzzReader(f *testing.F) {
	whole, ends := image(1, 4)
	f.Add(whole)
	f.Add(whole[:70])
	f.Add(append(make([]byte, 40), whole[headerSize:]...))
	f.Fuzz(func(t *testing.T, data []byte) {
		var last Seq
		damage, _ := Scan(bytes.NewReader(data), int64(len(data)), func(seq Seq, got []byte) error {
			if seq <= last || !bytes.Contains(data, got) {
				t.Fatalf("entry %d after %d: %q", seq, last, got)
			}
			last = seq
			return nil
		})
		if damage.TornBytes < 0 || damage.TornBytes > int64(len(data)) {
			t.Fatalf("%+v in %d bytes", damage, len(data))
		}

		const salt = 0x5a17ed01 // which no seed shows
		b := header{1, salt}.encode(segmentMagic)
		for seq := range Seq(len(ends)) {
			b = append(appendEntry(b, salt, seq+1, entry(seq+1)), data...)
		}
		last = 0
		_, err := Scan(bytes.NewReader(b), int64(len(b)), func(seq Seq, got []byte) error {
			if last++; seq != last || !bytes.Equal(got, entry(seq)) {
				t.Fatalf("entry %d is %d: %q", last, seq, got)
			}
			return nil
		})
		if err != nil || int(last) != len(ends) {
			t.Fatalf("read %d entries: %v", last, err)
		}
	})
}

// BenchmarkGroupCommit writes and reads back 50 ms of entries at 40,000 a second.
func BenchmarkGroupCommit(b *testing.B) {
	s, payload := open(b, b.TempDir(), Options{}), make([]byte, 600)
	r := s.Reader(1)
	defer r.Close()
	for b.Loop() {
		for range 2000 {
			_, _ = s.Append(payload)
		}
		must(b, s.Sync())
		for range 2000 {
			if _, _, err := r.Next(); err != nil {
				b.Fatal(err)
			}
		}
		if s.Ack(s.Last()); s.NeedsSnapshot() {
			must(b, s.SaveSnapshot(s.Last(), state("")))
		}
	}
}
