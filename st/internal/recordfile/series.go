package recordfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	fileMode   = 0o640
	openSuffix = ".open"
	nameTime   = "20060102T150405Z"
)

var fileName = regexp.MustCompile(`^\.?([a-z]+)-(\d{8}T\d{6}Z)-(\d{8,10})(\.[a-z]+)(\.open)?$`)

// IsOpen reports whether a file has the name of one that is still being written.
func IsOpen(path string) bool {
	return strings.HasSuffix(path, openSuffix) && fileName.MatchString(filepath.Base(path))
}

// series names and numbers the files of one kind in a directory.
type series struct {
	dir, prefix string
	counter     *os.File // keeps sequence when the files are collected, and holds the lock
	sequence    uint32   // of the last file published
}

func openSeries(dir, prefix string, layouts []layout) (*series, error) {
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, err
	}
	counter, err := os.OpenFile(filepath.Join(dir, "."+prefix+".sequence"), os.O_RDWR|os.O_CREATE, fileMode)
	if err != nil {
		return nil, err
	}
	s := &series{dir: dir, prefix: prefix, counter: counter}
	if err := s.load(layouts); err != nil {
		return nil, errors.Join(err, counter.Close())
	}
	return s, nil
}

func (s *series) load(layouts []layout) error {
	if err := syscall.Flock(int(s.counter.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return errors.New("another node is writing there")
	} else if err != nil {
		return err
	}
	saved, err := io.ReadAll(io.LimitReader(s.counter, 64))
	if err != nil {
		return err
	}
	if n, err := strconv.ParseUint(strings.TrimSpace(string(saved)), 10, 32); err == nil {
		s.sequence = uint32(n)
	}
	files, err := os.ReadDir(s.dir)
	if err != nil {
		return err
	}
	for _, file := range files {
		if err := s.adopt(file.Name(), layouts); err != nil {
			return fmt.Errorf("%s: %w", file.Name(), err)
		}
	}
	return errors.Join(s.saveSequence(s.sequence), s.syncDir())
}

// adopt notes the number of a published file, and publishes one that was left open.
func (s *series) adopt(name string, layouts []layout) error {
	parts := fileName.FindStringSubmatch(name)
	if parts == nil || parts[1] != s.prefix {
		return nil
	}
	opened, _ := time.Parse(nameTime, parts[2])
	sequence, _ := strconv.ParseUint(parts[3], 10, 32)
	i := slices.IndexFunc(layouts, func(l layout) bool { return l.extension() == parts[4] })
	if !IsOpen(name) || i < 0 {
		s.sequence = max(s.sequence, uint32(sequence))
		return nil
	}
	file, err := os.OpenFile(filepath.Join(s.dir, name), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	p := progress{sequence: uint32(sequence), opened: opened, appended: info.ModTime(), closure: closedByCrash}
	if err := layouts[i].measure(bufio.NewReader(file), &p); err != nil {
		return err
	}
	if p.closure == closedDamaged {
		p.size = info.Size() // what cannot be read may yet be saved by hand
	}
	return s.publish(file, p, layouts[i])
}

func (s *series) stem(p progress) string {
	return fmt.Sprintf("%s-%s-%08d", s.prefix, p.opened.UTC().Format(nameTime), p.sequence)
}

func (s *series) openName(p progress, l layout) string {
	return "." + s.stem(p) + l.extension() + openSuffix
}

// publish completes a file and gives it its name. It can be tried again.
func (s *series) publish(file *os.File, p progress, l layout) error {
	if p.records == 0 && p.closure != closedDamaged {
		return os.Remove(file.Name())
	}
	if err := file.Truncate(p.size); err != nil {
		return err
	}
	if l.extension() == acrExtension { // the only header that changes
		if _, err := file.WriteAt(l.header(p), 0); err != nil {
			return err
		}
	}
	if err := errors.Join(file.Sync(), s.saveSequence(max(s.sequence, p.sequence))); err != nil {
		return err
	}
	// The lock keeps other nodes from taking the name between the look and the rename.
	path := filepath.Join(s.dir, s.stem(p)+l.extension())
	for n := 2; exists(path); n++ {
		path = filepath.Join(s.dir, fmt.Sprintf("%s-%d%s", s.stem(p), n, l.extension()))
	}
	err := os.Rename(file.Name(), path)
	if errors.Is(err, os.ErrNotExist) {
		return s.rescue(file, p.size, path)
	}
	return err
}

// rescue publishes a copy of an open file that someone has deleted or moved.
func (s *series) rescue(file *os.File, size int64, path string) error {
	if err := os.MkdirAll(s.dir, 0o750); err != nil {
		return err
	}
	again, err := os.OpenFile(file.Name(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return err
	}
	_, err = io.Copy(again, io.NewSectionReader(file, 0, size))
	if err = errors.Join(err, again.Sync(), again.Close()); err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return os.Rename(file.Name(), path)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// saveSequence writes in place, which needs no room on the disk.
func (s *series) saveSequence(sequence uint32) error {
	if _, err := s.counter.WriteAt(fmt.Appendf(nil, "%010d\n", sequence), 0); err != nil {
		return err
	}
	s.sequence = sequence
	return s.counter.Sync()
}

func (s *series) syncDir() error {
	dir, err := os.Open(s.dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
