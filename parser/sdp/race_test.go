//go:build race

package sdp

func init() { raceEnabled = true }
