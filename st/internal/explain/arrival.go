package explain

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/config"
)

// arrival is the request that a question comes to.
type arrival struct {
	text   []byte
	source parser.Flow
	// assumed says that the source stands for any trusted peer.
	assumed bool
}

// somewhere stands for an address that is not known (RFC 5737).
var somewhere = netip.MustParseAddr("192.0.2.1")

func newArrival(cfg *config.Node, q Question, e *Explanation) (in arrival, err error) {
	source := trustedPeer(cfg)
	if in.assumed = strings.TrimSpace(q.Source) == ""; !in.assumed {
		if source, err = parseSource(q.Source); err != nil {
			return in, err
		}
	}
	in.source = parser.NewFlow(cfg.SIP.Listen[0].Transport, source)
	if q.Message == "" {
		in.text, err = composeInvite(cfg, q, in.source, e)
		return in, err
	}
	if q.From+q.To+q.Direction+q.PBX != "" || q.Anonymous {
		return in, mistakef("a message says who calls whom; leave out from, to, direction, pbx and anonymous")
	}
	text, err := Restore([]byte(q.Message))
	if err != nil {
		return in, err
	}
	in.text = []byte(text)
	return in, in.readSender(cfg, e)
}

// trustedPeer returns an address of the IMS core.
func trustedPeer(cfg *config.Node) netip.AddrPort {
	for _, peer := range cfg.SIP.TrustedPeers {
		source := netip.AddrPortFrom(peer.Addr(), parser.UDP.DefaultPort())
		if !peer.Addr().IsUnspecified() && cfg.PBXs.BySource(source) == nil {
			return source
		}
	}
	return netip.AddrPortFrom(somewhere, parser.UDP.DefaultPort())
}

// readSender takes what a saved message says of where it came from.
func (in *arrival) readSender(cfg *config.Node, e *Explanation) error {
	var m parser.Message
	switch err := m.Parse(in.text); {
	case err != nil && m.Via.Text == nil:
		return mistakef("the node could not even refuse the message: %v", err)
	case m.Method == parser.REGISTER || m.Method == parser.ACK:
		return mistakef("%s starts no call; give an INVITE", m.MethodName)
	case m.To.Tag != nil || m.Method == parser.CANCEL:
		return mistakef("the %.40q belongs to a call in progress; give the INVITE that began it, whose To has no tag", m.MethodName)
	}
	in.source.Transport = cmp.Or(m.Via.Transport, in.source.Transport)
	if !in.assumed {
		return nil
	}
	ip, _ := parser.HostIP(m.Via.Host)
	if sender := netip.AddrPortFrom(ip, cmp.Or(m.Via.Port, in.source.Transport.DefaultPort())); ip.IsValid() && chain.IsTrusted(cfg, sender) {
		in.source = parser.NewFlow(in.source.Transport, sender)
	} else {
		e.note("The message is taken to come from a trusted peer, though its Via names none. Give a source to have that checked.")
	}
	return nil
}
