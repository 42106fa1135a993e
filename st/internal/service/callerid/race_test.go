//go:build race

package callerid_test

func init() { raceDetector = true }
