//go:build race

package presentation

func init() { raceDetector = true }
