//go:build race

package barring

func init() { raceDetector = true }
