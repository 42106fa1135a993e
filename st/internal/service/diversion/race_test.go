//go:build race

package diversion

func init() { raceDetector = true }
