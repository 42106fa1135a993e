package main

import (
	"fmt"
	"log/slog"
	"net"
	"os"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// stopExtension is how much longer a draining node asks for, each time that it asks.
	stopExtension = time.Minute
	notifyTimeout = time.Second
)

// serviceManager is told of the node's state, by the protocol of sd_notify(3).
type serviceManager struct {
	socket string // or "" if there is no manager
	warn   func(error)
}

func findServiceManager(log *slog.Logger) serviceManager {
	var once sync.Once
	return serviceManager{os.Getenv("NOTIFY_SOCKET"), func(err error) {
		once.Do(func() { log.Warn("cannot notify the service manager", "error", err) })
	}}
}

func (m serviceManager) ready(status string) { m.send("READY=1\nSTATUS=" + status) }

func (m serviceManager) reloading() {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Linux always has this clock
	m.send(fmt.Sprintf("RELOADING=1\nMONOTONIC_USEC=%d\nSTATUS=Reloading", now.Nano()/1000))
}

// draining keeps putting off the stop timeout, which session.drain may exceed.
func (m serviceManager) draining(health func() error) (stop func()) {
	extend := fmt.Sprint("EXTEND_TIMEOUT_USEC=", stopExtension.Microseconds())
	m.send("STOPPING=1\nSTATUS=Waiting for calls to end\n" + extend)
	return m.repeat(extend, stopExtension/6, health)
}

// feedWatchdog does nothing unless the manager watches this process (sd_watchdog_enabled(3)).
func (m serviceManager) feedWatchdog(health func() error) (stop func()) {
	micros, err := strconv.ParseUint(os.Getenv("WATCHDOG_USEC"), 10, 52) // so that it fits a Duration
	if pid := os.Getenv("WATCHDOG_PID"); err != nil || micros == 0 || pid != "" && pid != strconv.Itoa(os.Getpid()) {
		return func() {}
	}
	return m.repeat("WATCHDOG=1", time.Duration(micros)*time.Microsecond/3, health)
}

// repeat sends a message at each interval at which the node is healthy, so that a stuck one is killed.
func (m serviceManager) repeat(message string, interval time.Duration, health func() error) (stop func()) {
	stopped, ticks := make(chan struct{}), time.Tick(interval)
	go func() {
		for {
			select {
			case <-stopped:
				return
			case <-ticks:
				if health() == nil {
					m.send(message)
				}
			}
		}
	}()
	return func() { close(stopped) }
}

// send connects afresh, since the manager makes its socket anew when it is upgraded.
func (m serviceManager) send(message string) {
	if m.socket == "" {
		return
	}
	conn, err := net.Dial("unixgram", m.socket)
	if err == nil {
		defer conn.Close()
		_ = conn.SetWriteDeadline(time.Now().Add(notifyTimeout)) // it fails only when closed
		_, err = conn.Write([]byte(message))
	}
	if err != nil {
		m.warn(err)
	}
}
