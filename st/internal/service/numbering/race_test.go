//go:build race

package numbering

func init() { raceDetector = true }
