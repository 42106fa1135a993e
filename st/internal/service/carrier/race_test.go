//go:build race

package carrier

func init() { raceDetector = true }
