//go:build race

package private

func init() { raceDetector = true }
