package st

import (
	"path/filepath"
	"runtime"
	"sync"
	"weak"

	"github.com/trunkline-sip/trunkline/st/internal/config"
)

// origins has the node file of each configuration that is in use. The key is
// the first SIP listener, which is required, and which every copy shares.
var origins sync.Map

type originKey = weak.Pointer[config.Listener]

func rememberFile(node *config.Node, path string) {
	if absolute, err := filepath.Abs(path); err == nil { // faults are then of use in any directory
		path = absolute
	}
	key := weak.Make(&node.SIP.Listen[0])
	origins.Store(key, path)
	runtime.AddCleanup(&node.SIP.Listen[0], func(key originKey) { origins.Delete(key) }, key)
}

// fileOf returns the file that LoadConfig read a configuration from, or "".
func fileOf(node *config.Node) string {
	if path, ok := origins.Load(weak.Make(&node.SIP.Listen[0])); ok {
		return path.(string)
	}
	return ""
}
