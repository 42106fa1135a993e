package st

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/audit"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Reload reads the node file at path, takes up all that can change in a running
// node, and logs the outcome. After an error nothing has changed. Calls in
// progress keep the configuration that they began with.
func (n *Node) Reload(path string) error {
	_, err := n.reloadFrom(store.WithActor(context.Background(), "node"), path)
	return err
}

// reloadFrom is Reload for the actor in ctx.
func (n *Node) reloadFrom(ctx context.Context, path string) (admin.Reloaded, error) {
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
		return admin.Reloaded{}, err
	}
	after := n.state.Config()
	done := admin.Reloaded{
		PBXs: after.PBXs.Len(), Changed: yamlfile.Changed(before, after),
		NeedsRestart: config.NeedRestart(n.started, cfg.node), Warnings: (&Config{node: after}).Warnings(),
	}
	done.AddedPBXs, done.ChangedPBXs, done.RemovedPBXs = comparePBXs(before.Written, after.Written)
	if len(done.NeedsRestart) > 0 {
		n.log.Warn("some changes take effect only at a restart", "keys", done.NeedsRestart)
	}
	n.auditReload(ctx, done.Changed)
	n.logWarnings()
	n.review()
	n.logReload(done)
	return done, nil
}

// logReload names the keys that changed, and only counts the PBXs, which may be thousands.
func (n *Node) logReload(done admin.Reloaded) {
	facts := []any{"pbxs", done.PBXs}
	if len(done.Changed) > 0 {
		facts = append(facts, "changed", done.Changed)
	}
	facts = append(facts, "added_pbxs", len(done.AddedPBXs), "changed_pbxs", len(done.ChangedPBXs), "removed_pbxs", len(done.RemovedPBXs))
	n.log.Info("configuration reloaded", facts...)
}

// comparePBXs takes lists in the order of their ids.
func comparePBXs(before, after []config.WrittenPBX) (added, changed, removed []string) {
	for len(before)+len(after) > 0 {
		switch {
		case len(after) == 0 || len(before) > 0 && before[0].ID < after[0].ID:
			removed, before = append(removed, before[0].ID), before[1:]
		case len(before) == 0 || after[0].ID < before[0].ID:
			added, after = append(added, after[0].ID), after[1:]
		default:
			if !bytes.Equal(before[0].JSON, after[0].JSON) {
				changed = append(changed, after[0].ID)
			}
			before, after = before[1:], after[1:]
		}
	}
	return added, changed, removed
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
	next.Session.Drain, next.Trace = loaded.Session.Drain, loaded.Trace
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
func (n *Node) auditReload(ctx context.Context, keys []string) {
	entry := audit.Entry{Action: audit.Reload}
	for _, key := range keys {
		entry.Changes = append(entry.Changes, audit.Difference{Field: key})
	}
	_ = n.profiles.audit.Record(ctx, entry) // a failure raises an alarm
}
