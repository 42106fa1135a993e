package main

import (
	"fmt"
	"math"
	"time"
)

// What the sizing estimate assumes.
const (
	sizedCalls   = 10_000_000
	meanCall     = 3 * time.Minute
	callsPerPair = 1_000_000 // all of which either node must be able to carry

	// headroom multiplies every measured figure. Go's collector lets a heap
	// double, and so may Redis while it copies itself to a replica.
	headroom = 2

	gib          = 1 << 30
	masterMemory = 16 * gib
	// mastersPerCluster is the number of buckets that a cluster keeps its checkpoints in.
	mastersPerCluster = 16
)

// A size is the equipment for sizedCalls.
type size struct {
	nodes, nodeCores, nodeGiB    int
	masters, masterGiB, clusters int
}

func roundUp(x float64) int { return max(int(math.Ceil(x)), 1) }

// estimate scales up the CPU time, in µs, and the memory of one call.
func estimate(nodeMicros, redisMicros float64, memory footprint) size {
	cores := func(calls, micros float64) float64 { return headroom * calls / meanCall.Seconds() * micros / 1e6 }
	redisBytes := headroom * sizedCalls * memory.redis
	// A master runs its scripts on one core, and buckets divide evenly only among a power of two.
	masters := 1
	for masters < roundUp(max(cores(sizedCalls, redisMicros), redisBytes/masterMemory)) {
		masters += min(masters, mastersPerCluster)
	}
	return size{
		nodes:     2 * sizedCalls / callsPerPair,
		nodeCores: roundUp(cores(callsPerPair, nodeMicros)),
		nodeGiB:   roundUp(headroom * callsPerPair * memory.node / gib),
		masters:   masters,
		masterGiB: roundUp(redisBytes / float64(masters) / gib),
		clusters:  roundUp(float64(masters) / mastersPerCluster),
	}
}

func reportSizing(all []costs) {
	fmt.Printf("\nSizing: an ESTIMATE for %d calls in progress, scaled up from the figures above and never run\n", sizedCalls)
	fmt.Printf("  A call lasts %.0f s on average, which makes %.0f calls a second.\n", meanCall.Seconds(), sizedCalls/meanCall.Seconds())
	fmt.Printf("  A pair has %d calls, and either of its nodes can carry them all.\n", callsPerPair)
	fmt.Printf("  Headroom: CPU and memory are %d times what was measured.\n", headroom)
	fmt.Printf("  A Redis master has one core and up to %d GiB, and a replica doubles that. A cluster uses up to %d masters.\n",
		masterMemory/gib, mastersPerCluster)
	rows := []string{"Estimate\tNodes\tCores each\tGiB each\tCores in all\tGiB in all\tRedis masters\tGiB each\tGiB in all\tClusters"}
	for _, c := range all {
		s := estimate(c.typical().microsPerCall(), c.redisMicrosPerCall(), c.memory)
		rows = append(rows, fmt.Sprintf("%s\t%d\t%d\t%d\t%d\t%d\t%d\t%d\t%d\t%d", c.name,
			s.nodes, s.nodeCores, s.nodeGiB, s.nodes*s.nodeCores, s.nodes*s.nodeGiB, s.masters, s.masterGiB, s.masters*s.masterGiB, s.clusters))
	}
	printTable(rows)
}
