// Package redistest runs redis-server for tests: alone, as a Redis Cluster, or
// under a sentinel. Servers listen on loopback, keep nothing on disk and end with
// the test, which is skipped if redis-server is not installed.
package redistest

import (
	"bytes"
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	host     = "127.0.0.1"
	patience = 30 * time.Second
)

// Server is one redis-server process. Its methods are for the test's own goroutine.
type Server struct {
	t       testing.TB
	dir     string
	port    string
	args    []string
	process *os.Process // nil while it is down
	exited  chan struct{}
}

// Start runs a server with further arguments, such as "--requirepass", "secret".
// With "--tls-cert-file" among them, it speaks only TLS.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	return start(t, func() []string { return args })
}

// start tries other ports, and asks for the arguments anew, if another process took one first.
func start(t testing.TB, args func() []string) *Server {
	t.Helper()
	for _, program := range []string{"redis-server", "redis-cli"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("%s is not installed; Debian's package redis-server brings it", program)
		}
	}
	s := &Server{t: t, dir: t.TempDir()}
	t.Cleanup(s.Kill)
	for attempt := 1; ; attempt++ {
		s.port, s.args = freePort(t), args()
		if s.run() {
			return s
		}
		if attempt == 5 {
			t.Fatalf("redis-server did not start:\n%s", s.log())
		}
	}
}

// Addr returns host:port.
func (s *Server) Addr() string { return net.JoinHostPort(host, s.port) }

// URL returns the server's URL, without a user or password.
func (s *Server) URL() string {
	if s.speaksTLS() {
		return "rediss://" + s.Addr()
	}
	return "redis://" + s.Addr()
}

// Kill ends the server at once, if it runs.
func (s *Server) Kill() {
	if s.process != nil {
		_ = s.process.Kill() // it may have exited
		<-s.exited
		s.process = nil
	}
}

// Restart kills the server if it runs, and starts an empty one on the same port.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	await(s.t, "redis-server to start again", func() bool {
		_ = os.Remove(filepath.Join(s.dir, "dump.rdb")) // a replica leaves one
		return s.run()
	})
}

// Pause stops the process: connections stay open, and nothing is answered.
func (s *Server) Pause() {
	s.t.Helper()
	s.signal(syscall.SIGSTOP)
	await(s.t, "redis-server to stop", func() bool {
		stat, err := os.ReadFile("/proc/" + strconv.Itoa(s.process.Pid) + "/stat")
		return err != nil || bytes.Contains(stat, []byte(") T "))
	})
}

// Resume undoes Pause.
func (s *Server) Resume() {
	s.t.Helper()
	s.signal(syscall.SIGCONT)
}

// Do runs a command with redis-cli and returns what it prints. It gives the
// password of "--requirepass", and cannot reach a server that speaks TLS.
func (s *Server) Do(command ...string) string {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	args := []string{"-h", host, "-p", s.port}
	if password := option(s.args, "--requirepass"); password != "" {
		args = append(args, "--no-auth-warning", "-a", password)
	}
	out, err := exec.CommandContext(ctx, "redis-cli", append(args, command...)...).CombinedOutput()
	if err != nil {
		s.t.Fatalf("redis-cli %v: %v: %s", command, err, out)
	}
	return strings.TrimSpace(string(out))
}

func (s *Server) mustDo(command ...string) {
	s.t.Helper()
	if reply := s.Do(command...); reply != "OK" {
		s.t.Fatalf("%v: %s", command, reply)
	}
}

func (s *Server) signal(signal os.Signal) {
	s.t.Helper()
	if s.process == nil {
		s.t.Fatal("redis-server is not running")
	}
	if err := s.process.Signal(signal); err != nil {
		s.t.Fatal(err)
	}
}

func (s *Server) speaksTLS() bool { return slices.Contains(s.args, "--tls-cert-file") }

func (s *Server) logFile() string { return filepath.Join(s.dir, "log") }

func (s *Server) log() string {
	text, _ := os.ReadFile(s.logFile()) // none is as good as an empty one
	return string(text)
}

// run starts the process, and reports whether it came to serve.
func (s *Server) run() bool {
	s.t.Helper()
	ports := []string{"--port", s.port}
	if s.speaksTLS() {
		ports = []string{"--port", "0", "--tls-port", s.port}
	}
	file := filepath.Join(s.dir, "redis.conf") // a sentinel needs one to write to
	if err := os.WriteFile(file, []byte("save \"\"\n"), 0o600); err != nil {
		s.t.Fatal(err)
	}
	log, err := os.Create(s.logFile())
	if err != nil {
		s.t.Fatal(err)
	}
	defer log.Close()
	cmd := exec.Command("redis-server", slices.Concat([]string{file, "--bind", host, "--dir", s.dir}, ports, s.args)...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} // a test that panics runs no cleanup
	if err := cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	exited := make(chan struct{})
	s.process, s.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // the log says why
		close(exited)
	}()
	await(s.t, "redis-server to start", func() bool {
		select {
		case <-exited:
			s.process = nil
			return true
		default:
			text := s.log()
			return strings.Contains(text, "eady to accept connections") || strings.Contains(text, "Sentinel ID is")
		}
	})
	return s.process != nil
}

// option returns the value that follows name in args, or "".
func option(args []string, name string) string {
	if i := slices.Index(args, name); i >= 0 && i+1 < len(args) {
		return args[i+1]
	}
	return ""
}

func freePort(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", host+":0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
}

func await(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", patience, what)
		}
	}
}
