package st

import (
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/trunkline-sip/trunkline/st/internal/config"
)

func TestAClusterWarnsOnlyOfTheEmbeddedStore(t *testing.T) {
	const (
		cluster = "cluster: {node: st1, redis: 'redis://127.0.0.1'}\n"
		files   = "profiles: {source: files, dir: .}\n"
	)
	warnings := func(keys string) []string {
		text := "domain: ims.example\nsip: {listen: 'udp://127.0.0.1'}\n" + keys
		node, err := config.LoadFS(fstest.MapFS{"node.yaml": {Data: []byte(text)}}, "node.yaml")
		must(t, err)
		return (&Config{node}).Warnings()
	}
	equal(t, "the same warnings with files", slices.Equal(warnings(files+cluster), warnings(files)), true)
	equal(t, "warnings with the embedded store", len(warnings(cluster)), len(warnings(""))+1)
	contains(t, strings.Join(warnings(cluster), "\n"), "the embedded store is not shared")
}
