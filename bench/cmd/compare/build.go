package main

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
)

const module = "github.com/trunkline-sip/trunkline"

// runGo runs the go command on both cores, and returns what it printed.
func (b *bench) runGo(ctx context.Context, args ...string) ([]byte, error) {
	both := []string{"--cpu-list", fmt.Sprint(b.generatorCore, ",", b.serverCore), "go"}
	return exec.CommandContext(ctx, b.taskset, append(both, args...)...).CombinedOutput()
}

// build has a go command write a program, and returns its path, which is good until the bench ends.
func (b *bench) build(ctx context.Context, name, command string, args ...string) (string, error) {
	program := filepath.Join(b.programs, name)
	if output, err := b.runGo(ctx, append([]string{command, "-o", program}, args...)...); err != nil {
		return "", fmt.Errorf("build %s: %w\n%s", name, err, output)
	}
	return program, nil
}
