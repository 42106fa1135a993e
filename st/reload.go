package st

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/audit"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Reload reads the node file at path, takes up all that can change in a running
// node, and logs the outcome. After an error nothing has changed. Calls in
// progress keep the configuration that they began with.
func (n *Node) Reload(path string) error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	before := n.state.Config()
	cfg, err := LoadConfig(path)
	if err == nil {
		err = n.takeUp(cfg.node)
	}
	if err != nil {
		for fault := range strings.Lines(err.Error()) {
			n.log.Error("configuration error", "error", strings.TrimSpace(fault))
		}
		n.log.Error("reload failed; the node keeps its configuration")
		return err
	}
	if keys := config.NeedRestart(n.started, cfg.node); len(keys) > 0 {
		n.log.Warn("some changes take effect only at a restart", "keys", keys)
	}
	n.auditReload(before)
	n.logWarnings()
	n.review()
	n.log.Info("configuration reloaded", "pbxs", n.state.Config().PBXs.Len())
	return nil
}

func (n *Node) takeUp(loaded *config.Node) error {
	next := withReloadable(n.state.Config(), loaded)
	listensOnTLS := slices.ContainsFunc(next.SIP.Listen, func(l config.Listener) bool { return l.Transport == parser.TLS })
	if listensOnTLS && len(next.SIP.TLS.Config.Certificates) == 0 {
		return errors.New("sip.tls.certificate: the tls listener stays open until a restart, and needs a certificate until then")
	}
	if source := n.started.Profiles.Source; source == config.SourceFiles && loaded.Profiles.Source != source {
		return errors.New("profiles.source: the node serves its files until a restart, and needs them until then")
	}
	if err := n.profiles.source.Reconfigure(next); err != nil {
		return err
	}
	n.sip.SetTLS(next.SIP.TLS.Config)
	n.control.Lock()
	n.reprobe()
	n.control.Unlock()
	if err := n.recordCertificate(); err != nil {
		n.log.Warn("commands will not know the new admin certificate", "error", err)
	}
	return nil
}

// withReloadable returns what is in force after a reload. The store of PBXs may have its own.
func withReloadable(current, loaded *config.Node) *config.Node {
	next := *current
	next.Domain, next.Start, next.Licence = loaded.Domain, loaded.Start, loaded.Licence
	next.SIP.TrustedPeers, next.SIP.TLS = loaded.SIP.TrustedPeers, loaded.SIP.TLS
	next.Routing, next.Services = loaded.Routing, loaded.Services
	next.Session.Drain = loaded.Session.Drain
	next.Announcements.Server = current.Announcements.Server
	if loaded.Profiles.Source == current.Profiles.Source {
		next.Profiles, next.PBXs, next.Written = loaded.Profiles, loaded.PBXs, loaded.Written
	}
	if current.Admin.TLS.Pair != nil && loaded.Admin.TLS.Pair != nil {
		next.Admin.TLS = loaded.Admin.TLS
	}
	return &next
}

// auditReload names the keys that changed. Their values are in the files.
func (n *Node) auditReload(before *config.Node) {
	entry := audit.Entry{Action: audit.Reload}
	for _, key := range yamlfile.Changed(before, n.state.Config()) {
		entry.Changes = append(entry.Changes, audit.Difference{Field: key})
	}
	_ = n.profiles.audit.Record(store.WithActor(context.Background(), "node"), entry) // a failure raises an alarm
}
