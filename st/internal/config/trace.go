package config

import (
	"net/netip"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const maxHEPPassword = 255

// Trace holds the settings of continuous tracing.
type Trace struct {
	HEP HEP `yaml:"hep"`
}

// HEP says where the messages of calls are copied to. It is off while Server is not valid.
type HEP struct {
	Server    netip.AddrPort `yaml:"server" port:"9060"`
	CaptureID int            `yaml:"capture_id"`
	Password  Password       `yaml:"password"`
	PBXs      []string       `yaml:"pbxs"`
}

func (h *HEP) check(doc *yamlfile.Document) {
	const server = "trace.hep.server"
	switch {
	case doc.Refused(server):
	case !h.Server.IsValid() && len(yamlfile.Changed(&HEP{}, h)) > 0:
		doc.Errorf(server, "is required: the address of the collector, such as 192.0.2.9:9060")
	case h.Server.IsValid() && (h.Server.Port() == 0 || h.Server.Addr().IsUnspecified()):
		doc.Errorf(server, "%v is not an address and port that can be reached", h.Server)
	}
	if len(h.Password) > maxHEPPassword {
		doc.Errorf("trace.hep.password", "has %d bytes; the most is %d", len(h.Password), maxHEPPassword)
	}
}
