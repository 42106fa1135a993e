//go:build !amd64 || purego

package parser

func stopsIn(text []byte) stops { return stopsInPortable(text) }

func seekLine(text []byte, a, b byte) int { return seekLinePortable(text, a, b) }

func (class charClass) skipLong(b []byte, i int) int { return class.skip(b, i) }

// indexUsualLines leaves every line to indexLine.
func indexUsualLines(_ *Message, start int) int { return start }
