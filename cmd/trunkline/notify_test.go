package main

import (
	"crypto/rand"
	"errors"
	"net"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// notifySocket stands in for systemd.
type notifySocket struct {
	*shell
	conn net.PacketConn
}

func (s *shell) listenForNotices(name string) notifySocket {
	conn, err := net.ListenPacket("unixgram", name)
	s.must(err)
	s.Cleanup(func() { conn.Close() })
	s.must(conn.SetReadDeadline(time.Now().Add(patience)))
	s.env = append(s.env, "NOTIFY_SOCKET="+name)
	return notifySocket{s, conn}
}

// next asserts that the next notice matches a pattern, and returns what its last group matched.
func (n notifySocket) next(pattern string) string {
	n.Helper()
	notice := make([]byte, 4096)
	size, _, err := n.conn.ReadFrom(notice)
	n.must(err)
	match := regexp.MustCompile("^" + pattern + "$").FindStringSubmatch(string(notice[:size]))
	if match == nil {
		n.Fatalf("got the notice %q, want %q", notice[:size], pattern)
	}
	return match[len(match)-1]
}

func TestServeNotifiesTheServiceManager(t *testing.T) {
	s := newShell(t).withFiles()
	manager := s.listenForNotices(filepath.Join(s.home, "n"))
	s.env = append(s.env, "WATCHDOG_USEC=1000", "WATCHDOG_PID=1") // another process's
	node := s.start("serve --config node.yaml")
	manager.next("READY=1\nSTATUS=Running")
	s.run("state", 0, "^unlocked")

	var before, after unix.Timespec
	s.must(unix.ClockGettime(unix.CLOCK_MONOTONIC, &before))
	node.signal(syscall.SIGHUP)
	at, _ := strconv.ParseInt(manager.next(`RELOADING=1\nMONOTONIC_USEC=(\d+)\nSTATUS=Reloading`), 10, 64)
	s.must(unix.ClockGettime(unix.CLOCK_MONOTONIC, &after))
	if at < before.Nano()/1000 || at > after.Nano()/1000 {
		t.Errorf("MONOTONIC_USEC is %d, not between %v and %v", at, before, after)
	}
	manager.next("READY=1\nSTATUS=Running")

	s.write("node.yaml", "domain: [")
	node.signal(syscall.SIGHUP)
	manager.next("(?s)RELOADING=1.*")
	manager.next("READY=1\nSTATUS=.*failed.*")

	node.signal(syscall.SIGTERM)
	manager.next("STOPPING=1\nSTATUS=.*\nEXTEND_TIMEOUT_USEC=60000000")
	node.exits(0)
}

func TestServeFeedsTheWatchdogOnAnAbstractSocket(t *testing.T) {
	s := newShell(t).withFiles()
	manager := s.listenForNotices("@" + rand.Text())
	s.env = append(s.env, "WATCHDOG_USEC=30000")
	s.start("serve --config node.yaml")
	manager.next("(?s)READY=1.*")
	manager.next("WATCHDOG=1")
	manager.next("WATCHDOG=1")
}

func TestAnUnhealthyNodeIsSilent(t *testing.T) {
	s, name := newShell(t), "@"+rand.Text()
	socket, health := s.listenForNotices(name), make(chan error)
	manager := serviceManager{name, func(error) {}}
	stop := manager.repeat("WATCHDOG=1", time.Millisecond, func() error { return <-health })
	defer close(health)
	defer stop()
	for range 3 {
		health <- errors.New("a loop has stopped")
	}
	manager.send("first")
	health <- nil
	socket.next("first")
	socket.next("WATCHDOG=1")
}

func TestServeOutlivesAMissingNotifySocket(t *testing.T) {
	s := newShell(t).withFiles()
	s.env = append(s.env, "NOTIFY_SOCKET="+filepath.Join(s.home, "gone"))
	s.serve("").await("cannot notify the service manager")
	s.run("state", 0, "^unlocked")
}
