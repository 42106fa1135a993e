package main

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/trunkline-sip/trunkline/bench/internal/batch"
	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// machine is the division of the cores between the server and this program.
type machine struct {
	serverCore, generatorCore int
	taskset                   string
}

// claimCores pins this program to one core and picks another for the servers.
func claimCores() (machine, error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return machine{}, fmt.Errorf("read CPU affinity: %w", err)
	}
	var cores []int
	for core := 0; len(cores) < allowed.Count(); core++ {
		if allowed.IsSet(core) {
			cores = append(cores, core)
		}
	}
	m := machine{serverCore: cores[len(cores)-1], generatorCore: cores[0]}
	if len(cores) < 2 {
		return m, errors.New("two cores are needed: one for the server and one for the load")
	}
	// Two threads of one core would slow each other down.
	for _, core := range cores[:len(cores)-1] {
		if siblings(core) != siblings(m.serverCore) {
			m.generatorCore = core
		}
	}
	var err error
	if m.taskset, err = lab.Find("taskset", "util-linux"); err != nil {
		return m, err
	}
	return m, pinSelf(m.generatorCore)
}

func siblings(core int) string {
	return readSetting(fmt.Sprintf("/sys/devices/system/cpu/cpu%d/topology/thread_siblings_list", core))
}

func pinSelf(core int) error {
	var only unix.CPUSet
	only.Set(core)
	threads, err := os.ReadDir("/proc/self/task")
	if err != nil {
		return err
	}
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		if err := unix.SchedSetaffinity(id, &only); err != nil {
			return fmt.Errorf("pin to core %d: %w", core, err)
		}
	}
	runtime.GOMAXPROCS(1)
	return nil
}

// onServerCore returns a command that runs the given one on the server's core.
func (m machine) onServerCore(command ...string) []string {
	return append([]string{m.taskset, "--cpu-list", strconv.Itoa(m.serverCore)}, command...)
}

func (m machine) describe() {
	fmt.Printf("%s, Linux %s, %s\nServer on core %d, load on core %d, over loopback\n",
		cpuModel(), readSetting("/proc/sys/kernel/osrelease"), runtime.Version(), m.serverCore, m.generatorCore)
	if limit, _ := strconv.Atoi(readSetting("/proc/sys/net/core/rmem_max")); limit < batch.SocketBuffer {
		fmt.Printf("net.core.rmem_max is %d: raise it to %d, or bursts will overflow the sockets\n", limit, batch.SocketBuffer)
	}
}

func cpuModel() string {
	for line := range strings.Lines(readSetting("/proc/cpuinfo")) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == "model name" {
			return strings.TrimSpace(value)
		}
	}
	return "An unnamed " + runtime.GOARCH + " CPU"
}

// readSetting returns a kernel file's text, or nothing if this kernel lacks it.
func readSetting(path string) string {
	text, _ := os.ReadFile(path)
	return strings.TrimSpace(string(text))
}
