package st

import (
	"errors"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/config"
)

// Reload reads the node file at path, takes up all that can change in a running
// node, and logs the outcome. After an error nothing has changed. Calls in
// progress keep the configuration that they began with.
func (n *Node) Reload(path string) error {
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
	n.logWarnings(cfg)
	n.review()
	n.log.Info("configuration reloaded", "pbxs", cfg.PBXs())
	return nil
}

func (n *Node) takeUp(loaded *config.Node) error {
	next := withReloadable(n.started, loaded)
	listensOnTLS := slices.ContainsFunc(next.SIP.Listen, func(l config.Listener) bool { return l.Transport == parser.TLS })
	if listensOnTLS && len(next.SIP.TLS.Config.Certificates) == 0 {
		return errors.New("sip.tls.certificate: the tls listener stays open until a restart, and needs a certificate until then")
	}
	n.control.Lock()
	defer n.control.Unlock()
	n.state.SetConfig(next)
	n.sip.SetTLS(next.SIP.TLS.Config)
	n.prober.Reconfigure()
	return nil
}

// withReloadable returns what is in force after a reload.
func withReloadable(started, loaded *config.Node) *config.Node {
	next := *started
	next.Domain, next.Start, next.Licence = loaded.Domain, loaded.Start, loaded.Licence
	next.SIP.TrustedPeers, next.SIP.TLS = loaded.SIP.TrustedPeers, loaded.SIP.TLS
	next.Profiles, next.PBXs = loaded.Profiles, loaded.PBXs
	next.Routing, next.Services = loaded.Routing, loaded.Services
	return &next
}
