// Package announcement decides what a caller is played before a call is refused
// or diverted: the node's catalogue, which entry is for what, and which streams
// of an offer can carry one. Package announce does the playing.
package announcement

import (
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const maxSegments = 32

// Settings is the node file's announcements section.
type Settings struct {
	Enabled   bool                    `yaml:"enabled"`
	Server    Server                  `yaml:"server"`
	Mode      Mode                    `yaml:"mode"`
	MaxLength time.Duration           `yaml:"max_length" min:"1s" max:"3m"`
	Catalogue map[string]Announcement `yaml:"catalogue"`

	Admission       string     `yaml:"admission"`
	IncomingBarring string     `yaml:"incoming_barring"`
	Anonymous       string     `yaml:"anonymous"`
	OutgoingBarring string     `yaml:"outgoing_barring"`
	CarrierCode     string     `yaml:"carrier_code"`
	Diversion       string     `yaml:"diversion"`
	Categories      []Category `yaml:"categories"`

	byName, byCause, byCategory map[string]*Announcement
}

// Server is the media server, of one kind or the other.
type Server struct {
	H248       netip.AddrPort `yaml:"h248" port:"2944"`
	Listen     netip.AddrPort `yaml:"listen" port:"2944"`
	Netann     string         `yaml:"netann"`
	Timeout    time.Duration  `yaml:"timeout" min:"10ms" max:"20s"`
	MaxPlaying int            `yaml:"max_playing" min:"1" max:"100000"`
}

// IsSet reports whether there is a media server.
func (s Server) IsSet() bool { return s.H248.IsValid() || s.Netann != "" }

// Announcement is an entry of the catalogue. Each list is the segments, as numbers or URLs.
type Announcement struct {
	Audio  []string `yaml:"audio"`
	Video  []string `yaml:"video"`
	Repeat int      `yaml:"repeat" min:"1" max:"100"` // 0 means once
}

// Category gives a barring category its announcement.
type Category struct {
	Category     string `yaml:"category,required"`
	Announcement string `yaml:"announcement,required"`
}

// Mode says how a refusal is announced.
type Mode uint8

// The modes.
const (
	Early Mode = iota
	Established
)

// UnmarshalText implements [encoding.TextUnmarshaler].
func (m *Mode) UnmarshalText(text []byte) error {
	i, err := yamlfile.Choose(string(text), "early", "established")
	*m = Mode(i)
	return err
}

var defaultListen = netip.AddrPortFrom(netip.IPv4Unspecified(), 2944)

// Defaults returns the settings of a node file without the section.
func Defaults() Settings {
	return Settings{Enabled: true, MaxLength: time.Minute, Server: Server{Listen: defaultListen, Timeout: 2 * time.Second, MaxPlaying: 1000}}
}

// Compile checks the settings. The function returns the name of a barring category as the node spells it.
func (s *Settings) Compile(category func(typed string) (string, error)) (errs yamlfile.Errors) {
	check := func(key string, err error) {
		if err != nil {
			errs.Addf("announcements."+key, "%v", err)
		}
	}
	s.checkServer(&errs)
	s.byName, s.byCause, s.byCategory = map[string]*Announcement{}, map[string]*Announcement{}, map[string]*Announcement{}
	for _, name := range slices.Sorted(maps.Keys(s.Catalogue)) {
		a := s.Catalogue[name]
		s.checkEntry(&errs, "announcements.catalogue."+name, &a)
		a.Repeat, s.byName[name] = max(a.Repeat, 1), &a
	}
	assign := func(key, name string, causes ...string) {
		check(key, s.CheckName(name))
		for _, cause := range causes {
			s.byCause[cause] = s.byName[name]
		}
	}
	assign("admission", s.Admission, "admission")
	assign("incoming_barring", s.IncomingBarring, "barred_incoming")
	assign("anonymous", s.Anonymous, "barred_anonymous")
	assign("outgoing_barring", s.OutgoingBarring, "barred_outgoing", "barred_diversion")
	assign("carrier_code", s.CarrierCode, "carrier_unknown", "carrier_not_subscribed", "carrier_disallowed")
	assign("diversion", s.Diversion)
	for i, given := range s.Categories {
		key := yamlfile.Item("categories", i)
		name, err := category(given.Category)
		if err == nil && s.byCategory[name] != nil {
			err = fmt.Errorf("%q is a duplicate: it has an announcement already", name)
		}
		check(key+".category", err)
		check(key+".announcement", s.CheckName(given.Announcement))
		s.byCategory[name] = s.byName[given.Announcement]
	}
	return errs
}

func (s *Settings) checkServer(errs *yamlfile.Errors) {
	const field = "announcements.server"
	var uri parser.URI
	switch server := &s.Server; {
	case server.H248.IsValid() && server.Netann != "":
		errs.Addf(field+".netann", "there is one media server; remove this or %s.h248", field)
	case server.H248.IsValid() && (server.H248.Addr().IsUnspecified() || server.H248.Addr().IsMulticast() || server.H248.Port() == 0):
		errs.Addf(field+".h248", "%v is not the address and port of one host", server.H248)
	case server.H248.IsValid():
		if own := server.Listen.Addr(); !own.IsUnspecified() && own.Is4() != server.H248.Addr().Is4() {
			errs.Addf(field+".listen", "%v cannot reach %v: one is IPv4 and the other IPv6", own, server.H248.Addr())
		}
	case server.Listen != defaultListen:
		errs.Addf(field+".listen", "has no effect without %s.h248", field)
	case server.Netann == "":
		if s.Enabled && len(s.Catalogue) > 0 {
			errs.Addf("announcements.catalogue", "nothing can play these; set %s.h248 or %[1]s.netann", field)
		}
	case uri.Parse([]byte(server.Netann)) != nil || !uri.IsSIP() || uri.User == nil || uri.Headers != nil || uri.Params.Has("play") || uri.Params.Has("repeat"):
		errs.Addf(field+".netann", "%q is not a URI such as sip:annc@192.0.2.9:5060, with no play or repeat", server.Netann)
	}
}

var (
	isNumber = regexp.MustCompile(`^[0-9]{1,9}$`).MatchString
	// isURL allows nothing that could end an H.248 string or segment.
	isURL = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+.-]*:|/)[A-Za-z0-9._~:/?#\[\]@!$&'()*+,;=%-]{1,500}$`).MatchString
)

// IsGeneric reports whether segments are one announcement that the server knows by its number (ITU-T H.248.7).
func IsGeneric(segments []string) bool { return len(segments) == 1 && isNumber(segments[0]) }

func (s *Settings) checkEntry(errs *yamlfile.Errors, field string, a *Announcement) {
	if len(a.Audio)+len(a.Video) == 0 {
		errs.Addf(field, "an announcement needs audio or video")
	}
	s.checkSegments(errs, field+".audio", a.Audio)
	s.checkSegments(errs, field+".video", a.Video)
}

func (s *Settings) checkSegments(errs *yamlfile.Errors, field string, segments []string) {
	switch {
	case len(segments) > maxSegments:
		errs.Addf(field, "has %d segments; the most is %d", len(segments), maxSegments)
	case s.Server.Netann != "" && (len(segments) > 1 || IsGeneric(segments)):
		errs.Addf(field, "a netann server plays one URL, which may name a sequence of its own (RFC 4240 §3)")
	}
	for i, segment := range segments {
		if !isNumber(segment) && !isURL(segment) {
			errs.Addf(yamlfile.Item(field, i), "%q is not a number, or a URL such as file:///barred.wav with any spaces escaped", segment)
		}
	}
}

// CheckName checks a reference to the catalogue, which may be empty.
func (s *Settings) CheckName(name string) error {
	switch _, found := s.Catalogue[name]; {
	case found || name == "":
		return nil
	case len(s.Catalogue) == 0:
		return fmt.Errorf("unknown announcement %q: the node has no announcements.catalogue", name)
	}
	names := slices.Sorted(maps.Keys(s.Catalogue))
	return fmt.Errorf("unknown announcement %q; the nearest in announcements.catalogue is %q", name, yamlfile.Nearest(strings.ToLower(name), names))
}

// Refusal is why a call is refused.
type Refusal struct {
	// Cause is the one that the refusal is counted under.
	Cause string
	// Rule is the announcement that a barring rule names, and Category the one that barred the call.
	Rule, Category string
	// FromPBX says that the caller is the served PBX.
	FromPBX bool
}

// ForRefusal returns the most particular announcement for a refusal, or nil.
func (s *Settings) ForRefusal(r Refusal) *Announcement {
	switch {
	case r.Rule != "":
		return s.byName[r.Rule]
	case r.Category != "" && s.byCategory[r.Category] != nil:
		return s.byCategory[r.Category]
	case !r.FromPBX && !strings.HasPrefix(r.Cause, "barred_"): // the limits and carriers of a PBX are not its callers' affair
		return nil
	}
	return s.byCause[r.Cause]
}

// ForDiversion returns a diversion rule's own announcement, or the node's if the rule has the caller told, or nil.
func (s *Settings) ForDiversion(own string, notifyCaller bool) *Announcement {
	if own == "" && notifyCaller {
		own = s.Diversion
	}
	return s.byName[own]
}

// NameOf returns an announcement's name in the catalogue. It is for a call that is being explained or traced.
func (s *Settings) NameOf(a *Announcement) string {
	for name, listed := range s.byName {
		if listed == a {
			return name
		}
	}
	return ""
}
