// Package lab runs Trunkline and other programs on loopback, for the
// benchmark and the interoperability tests.
package lab

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// Patience is how long anything that should happen at once is waited for.
const Patience = 30 * time.Second

// Process is a program that runs in a process group of its own.
type Process struct {
	name    string
	pid     int
	logPath string
	exited  chan struct{}
	err     error // set before exited closes
}

// Find returns the path of a program, or an error that names its Debian package.
func Find(program, debianPackage string) (string, error) {
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is missing: install the Debian package %s", program, debianPackage)
}

// Start runs a command in dir, with its output in the file name.log there.
func Start(dir, name string, command ...string) (*Process, error) {
	p := &Process{name: name, logPath: filepath.Join(dir, name+".log"), exited: make(chan struct{})}
	log, err := os.Create(p.logPath)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, log, log
	// SIGTERM lets a program take its children with it, should we die first.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start %s: %w", name, err)
	}
	p.pid = cmd.Process.Pid
	go func() {
		p.err = cmd.Wait()
		close(p.exited)
	}()
	return p, nil
}

// Log returns all that the program has printed.
func (p *Process) Log() string {
	text, err := os.ReadFile(p.logPath)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// Running reports whether the program has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Wait waits up to limit for the program to exit, and reports how it did.
func (p *Process) Wait(limit time.Duration) error {
	select {
	case <-p.exited:
		if p.err != nil {
			return fmt.Errorf("%s: %w", p.name, p.err)
		}
		return nil
	case <-time.After(limit):
		return fmt.Errorf("%s is still running after %v", p.name, limit)
	}
}

// Await polls until done reports true. It fails if the program exits first.
func (p *Process) Await(what string, done func() bool) error {
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(10 * time.Millisecond) {
		if !p.Running() {
			return fmt.Errorf("%s exited while we waited for %s", p.name, what)
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%s: waited %v for %s", p.name, Patience, what)
		}
	}
	return nil
}

// Signal sends a signal to the program and its children.
func (p *Process) Signal(signal syscall.Signal) error {
	if !p.Running() {
		return fmt.Errorf("%s has exited", p.name)
	}
	return syscall.Kill(-p.pid, signal)
}

// Stop ends the program and its children: politely, then by force.
func (p *Process) Stop() {
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		if p.Running() {
			_ = syscall.Kill(-p.pid, signal)
			_ = p.Wait(2 * time.Second)
		}
	}
}

// CPU returns the user and system time that the program and its children have used.
func (p *Process) CPU() (time.Duration, error) {
	// Fields of /proc/PID/stat, counted from the one after the name (proc(5)).
	const group, user, system = 2, 11, 12
	const tick = 10 * time.Millisecond // USER_HZ is 100
	paths, err := filepath.Glob("/proc/[0-9]*/stat")
	if err != nil {
		return 0, err
	}
	var total time.Duration
	for _, path := range paths {
		stat, _ := os.ReadFile(path) // other programs come and go
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if len(fields) <= system || fields[group] != strconv.Itoa(p.pid) {
			continue
		}
		userTicks, userErr := strconv.Atoi(fields[user])
		systemTicks, systemErr := strconv.Atoi(fields[system])
		if err := errors.Join(userErr, systemErr); err != nil {
			return 0, fmt.Errorf("%s: %w", path, err)
		}
		total += time.Duration(userTicks+systemTicks) * tick
	}
	if !p.Running() {
		return 0, fmt.Errorf("%s has exited", p.name)
	}
	return total, nil
}
