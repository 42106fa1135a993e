package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
)

// The chart's measures, in pixels.
const (
	chartWidth = 640
	barStart   = 84
	longestBar = 480
	rowHeight  = 22
)

// The page shows through, so each colour is one that stands out from both white and black.
const (
	chartText   = "#768390"
	chartPeer   = "#9aa4af"
	chartAccent = "#2f81f7"
)

var chartNames = map[string]string{floorName: "The floor", trunklineName: "Trunkline", kamailioName: "Kamailio"}

func (b *bench) saveChart() error {
	if len(b.contests) == 0 {
		return errors.New("-chart: none of the parts calls, steady and tcp has given figures")
	}
	return os.WriteFile(b.chart, []byte(drawChart(b.contests)), 0o644) //nolint:gosec // for the repository
}

// drawChart returns SVG with a bar for each server's CPU for each call, all to one scale.
func drawChart(contests []*contest) string {
	var most float64
	for _, c := range contests {
		for _, name := range c.servers() {
			most = max(most, c.typical(name, sample.microsPerCall))
		}
	}
	var body strings.Builder
	y := 16
	fmt.Fprintf(&body, `<text y="%d" font-size="15" font-weight="600">CPU for each call (less is better)</text>`+"\n", y)
	for _, c := range contests {
		y += rowHeight * 3 / 2
		fmt.Fprintf(&body, `<text y="%d" font-weight="600">%s</text>`+"\n", y, c.title)
		for _, name := range c.servers() {
			y += rowHeight
			micros, colour := c.typical(name, sample.microsPerCall), chartPeer
			if name == trunklineName {
				colour = chartAccent
			}
			width := longestBar * micros / most
			fmt.Fprintf(&body, `<text y="%d">%s</text><rect x="%d" y="%d" width="%.0f" height="16" rx="2" fill="%s"/><text x="%.0f" y="%[1]d">%.0[8]f µs</text>`+"\n",
				y, chartNames[name], barStart, y-13, width, colour, barStart+width+6, micros)
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" `+
		`font-family="system-ui, sans-serif" font-size="13" fill="%s">`+"\n<title>CPU for each call, in microseconds</title>\n%s</svg>\n",
		chartWidth, y+10, chartText, &body)
}
