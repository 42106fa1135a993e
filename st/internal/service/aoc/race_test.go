//go:build race

package aoc

func init() { raceDetector = true }
