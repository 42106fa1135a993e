package lab

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// ExactCPU is CPU to the nanosecond, without the program's children.
func (p *Process) ExactCPU() (time.Duration, error) {
	const schedulerClock = 2 // clock_getcpuclockid(3) makes this of a process ID
	var t unix.Timespec
	if err := unix.ClockGettime(int32(^p.pid<<3|schedulerClock), &t); err != nil {
		return 0, fmt.Errorf("read the CPU time of %s: %w", p.name, err)
	}
	return time.Duration(t.Nano()), nil
}

// Profile returns what is at a path below /debug/pprof/, of the node that was started in dir.
func (n *Node) Profile(dir, path string) ([]byte, error) {
	token, err := os.ReadFile(filepath.Join(dir, "data", "admin.token"))
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequest(http.MethodGet, "http://"+n.Admin.String()+"/debug/pprof/"+path, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(string(token)))
	response, err := apiClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: %s", request.URL.Path, response.Status)
	}
	return io.ReadAll(response.Body)
}

// RestartWithT1 runs the node that was started in dir again, with T1, and T2 and T4 in their usual proportion to it.
func (n *Node) RestartWithT1(dir string, t1 time.Duration, command ...string) error {
	n.Stop()
	file := filepath.Join(dir, "node.yaml")
	text, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	timers := fmt.Sprintf("\nsip:\n  t1: %v\n  t2: %v\n  t4: %v\n", t1, 8*t1, 10*t1)
	if err := os.WriteFile(file, []byte(strings.Replace(string(text), "\nsip:\n", timers, 1)), 0o600); err != nil {
		return err
	}
	process, err := Start(dir, n.name, append(command, "serve", "--config", file, "--data-dir", filepath.Join(dir, "data"))...)
	if err != nil {
		return err
	}
	n.Process = process
	return n.Await("/readyz", func() bool { _, err := n.get("/readyz"); return err == nil })
}
