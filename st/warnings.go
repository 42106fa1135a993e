package st

import (
	"crypto/tls"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// maxRouteWarnings keeps one mistake in a network of many PBXs from burying the rest.
const maxRouteWarnings = 20

// Warnings returns what loads but cannot work, each with what to do about it.
func (c *Config) Warnings() []string {
	cfg, now := c.node, time.Now()
	var warnings []string
	if !cfg.Licence.Valid(now) {
		warnings = append(warnings, licenceFault(cfg.Licence))
	}
	for i := range cfg.SIP.TLS.Config.Certificates {
		warnings = append(warnings, expiryWarning("sip.tls.certificate", &cfg.SIP.TLS.Config.Certificates[i], now)...)
	}
	warnings = append(warnings, expiryWarning("admin.tls.certificate", cfg.Admin.TLS.Pair, now)...)
	warnings = append(warnings, expiryWarning("diameter.tls.certificate", clientPair(cfg.Diameter.TLS.Config), now)...)
	warnings = append(warnings, expiryWarning("cluster.tls.certificate", clientPair(cfg.Cluster.TLS.Config), now)...)
	if cfg.Cluster.On() && cfg.Profiles.Source == config.SourceEmbedded {
		warnings = append(warnings, "the embedded store is not shared, so other nodes of the cluster will not know this node's PBXs; "+
			"apply each PBX to every node, or set profiles.source to files or hss")
	}
	if cfg.PBXs.Len() == 0 && cfg.Profiles.Source != config.SourceHSS {
		advice := `add one with "trunkline pbx apply"`
		if cfg.Profiles.Source == config.SourceFiles {
			advice = fmt.Sprintf("add a *.yaml file to profiles.dir (%s)", cfg.Profiles.Dir)
		}
		warnings = append(warnings, "there is no PBX, so calls will be refused; "+advice)
	}
	if len(cfg.Routing.Transit) == 0 {
		warnings = append(warnings, "there is no transit route, so an originating call with no Route of its own will get 480; set routing.transit")
	} else if hop, untrusted := untrustedHop(cfg, cfg.Routing.Transit); untrusted {
		warnings = append(warnings, untrustedWarning("routing.transit", hop))
	}
	return append(warnings, routeWarnings(cfg)...)
}

func clientPair(own *tls.Config) *tls.Certificate {
	if own == nil || len(own.Certificates) == 0 {
		return nil
	}
	return &own.Certificates[0]
}

func expiryWarning(key string, pair *tls.Certificate, now time.Time) []string {
	if pair == nil || pair.Leaf == nil || !now.After(pair.Leaf.NotAfter) {
		return nil
	}
	return []string{fmt.Sprintf("%s expired at %s, so peers will refuse it; renew it", key, pair.Leaf.NotAfter.Format(time.RFC3339))}
}

func licenceFault(licence config.Licence) string {
	if licence.Calls == 0 {
		return "there is no licence, so the node cannot be unlocked; set licence.calls"
	}
	return fmt.Sprintf("the licence expired at %s, so the node cannot be unlocked; set a later licence.expires",
		licence.Expires.Format(time.RFC3339))
}

func routeWarnings(cfg *config.Node) []string {
	byPBX := map[string][]string{}
	for profile := range cfg.PBXs.All() {
		if found := pbxWarnings(cfg, profile); found != nil {
			byPBX[profile.ID] = found
		}
	}
	var warnings []string
	for _, id := range slices.Sorted(maps.Keys(byPBX)) {
		warnings = append(warnings, byPBX[id]...)
	}
	if extra := len(warnings) - maxRouteWarnings; extra > 0 {
		return append(warnings[:maxRouteWarnings], fmt.Sprintf("and %d more about routes", extra))
	}
	return warnings
}

func pbxWarnings(cfg *config.Node, profile *pbx.Profile) (warnings []string) {
	if profile.Blocked {
		return nil
	}
	usable := false
	for _, route := range profile.Routes {
		if route.Blocked {
			continue
		}
		usable = true
		if hop, untrusted := untrustedHop(cfg, route.Via); untrusted {
			warnings = append(warnings, untrustedWarning(fmt.Sprintf("route %q of PBX %q", route.ID, profile.ID), hop))
		}
	}
	if !usable {
		return []string{fmt.Sprintf("every route of PBX %q is blocked, so calls to it will get 480; unblock one", profile.ID)}
	}
	return warnings
}

func untrustedWarning(what string, hop netip.AddrPort) string {
	return fmt.Sprintf("%s leads to %v, whose responses would be dropped; add %v to sip.trusted_peers or to a PBX's sources", what, hop, hop.Addr())
}

// untrustedHop judges only a next hop that is an IP address, since a name may mean another one tomorrow.
func untrustedHop(cfg *config.Node, routes pbx.RouteSet) (hop netip.AddrPort, untrusted bool) {
	var first parser.Address
	if entry, _ := parser.CutItem(routes); first.Parse(entry) != nil {
		return hop, false
	}
	host := first.URI.Host
	if maddr, ok := first.URI.Params.Get("maddr"); ok { // RFC 3263 §4
		host = maddr
	}
	ip, isIP := parser.HostIP(host)
	port := first.URI.Port
	if port == 0 {
		port = parser.UDP.DefaultPort()
		if name, _ := first.URI.Params.Get("transport"); first.URI.Scheme == parser.SchemeSIPS || parser.TransportNamed(name) == parser.TLS {
			port = parser.TLS.DefaultPort()
		}
	}
	hop = netip.AddrPortFrom(ip, port)
	return hop, isIP && !chain.IsTrusted(cfg, hop)
}
