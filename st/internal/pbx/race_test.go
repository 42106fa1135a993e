//go:build race

package pbx

func init() { raceDetector = true }
