//go:build race

package featuretag

func init() { raceDetector = true }
