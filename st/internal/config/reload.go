package config

import (
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// reloadable are the keys and sections that a running node takes up. The
// state to start in is among them because a change to it asks for nothing.
var reloadable = []string{
	"domain", "start", "licence", "sip.trusted_peers", "sip.tls",
	"admin.tls", "profiles.dir", "routing", "numbering", "session.drain",
	"feature_tags", "admission", "carrier_select", "barring", "diversion", "identity", "private_networks",
	"announcements",
	"advice_of_charge",
	"trace",
}

// NeedRestart returns the keys that differ between the configuration that a
// node started with and a later one, and that take effect only at a restart.
func NeedRestart(started, loaded *Node) []string {
	keys := slices.DeleteFunc(yamlfile.Changed(started, loaded), isReloadable)
	if (started.Admin.TLS.Pair == nil) != (loaded.Admin.TLS.Pair == nil) { // a reload only renews the certificate
		keys = append(keys, "admin.tls")
	}
	if started.Cluster.filePassword != loaded.Cluster.filePassword && !slices.Contains(keys, "cluster.password_file") {
		keys = append(keys, "cluster.password_file")
	}
	return keys
}

func isReloadable(key string) bool {
	return !strings.HasPrefix(key, "announcements.server") && slices.ContainsFunc(reloadable, func(live string) bool { return key == live || strings.HasPrefix(key, live+".") })
}

// ReusePBXs gives a reloaded configuration the compiled PBXs of the current
// one, if they were compiled for the same settings, and reports whether it did.
func (n *Node) ReusePBXs(current *Node) bool {
	if n.Domain != current.Domain || len(yamlfile.Changed(&current.Services, &n.Services)) > 0 {
		return false
	}
	n.Services, n.PBXs = current.Services, current.PBXs // profiles refer to the settings that they were compiled for
	return true
}
