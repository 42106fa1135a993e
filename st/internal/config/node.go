// Package config loads a node's file and the PBX files that it names, and
// reports every fault in them at once.
package config

import (
	"crypto/tls"
	"net/netip"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// formatVersion is the latest version of the node file that is understood.
const formatVersion = 1

// Node is a checked configuration, with its defaults filled in.
type Node struct {
	Domain   Host     `yaml:"domain,required"`
	Start    Start    `yaml:"start"`
	Licence  Licence  `yaml:"licence"`
	SIP      SIP      `yaml:"sip"`
	Limits   Limits   `yaml:"limits"`
	Overload Overload `yaml:"overload"`
	Session  Session  `yaml:"session"`
	DNS      DNS      `yaml:"dns"`
	Admin    Admin    `yaml:"admin"`
	Profiles Profiles `yaml:"profiles"`
	Diameter Diameter `yaml:"diameter"`
	HSS      HSS      `yaml:"hss"`
	Charging Charging `yaml:"charging"`
	MCID     MCID     `yaml:"mcid"`
	Routing  Routing  `yaml:"routing"`
	Cluster  Cluster  `yaml:"cluster"`
	Trace    Trace    `yaml:"trace"`
	pbx.Services

	// File is the absolute path of the node file, and empty for one from [LoadFS].
	File string
	// PBXs holds the compiled profiles. Unless they are in files, it is empty until their store fills it.
	PBXs *pbx.Index
	// Written holds the PBXs of the files, in the order of ids.
	Written []WrittenPBX
}

// Licence is the capacity that the operator has set. Without one, Calls is 0.
type Licence struct {
	Calls   int    `yaml:"calls"`
	Expires Expiry `yaml:"expires"`
}

// Valid reports whether there is a licence that has not expired.
func (l Licence) Valid(now time.Time) bool {
	return l.Calls > 0 && (l.Expires.IsZero() || now.Before(l.Expires.Time))
}

// SIP holds the settings of the transport and transaction layers.
type SIP struct {
	Listen         []Listener     `yaml:"listen,required"`
	Advertise      HostPort       `yaml:"advertise"`
	Contact        HostPort       `yaml:"contact"`
	TrustedPeers   []netip.Prefix `yaml:"trusted_peers"`
	Shards         int            `yaml:"shards" max:"256"` // 0 means one for each core
	T1             time.Duration  `yaml:"t1" min:"1ms" max:"1m"`
	T2             time.Duration  `yaml:"t2" min:"1ms" max:"10m"`
	T4             time.Duration  `yaml:"t4" min:"1ms" max:"10m"`
	MaxUDPRequest  int            `yaml:"max_udp_request" max:"65535"` // 0 means never try TCP
	Quarantine     time.Duration  `yaml:"quarantine" min:"1ms" max:"24h"`
	KeepAlive      time.Duration  `yaml:"keep_alive" min:"1ms" max:"24h"`
	IdleTimeout    time.Duration  `yaml:"idle_timeout" min:"1ms" max:"168h"`
	MessageTimeout time.Duration  `yaml:"message_timeout" min:"1ms" max:"1h"`
	ConnectTimeout time.Duration  `yaml:"connect_timeout" min:"1ms" max:"10m"`
	TLS            TLS            `yaml:"tls"`
}

// TLS names the files for TLS, as they were written.
type TLS struct {
	Certificate        string             `yaml:"certificate"`
	Key                string             `yaml:"key"`
	CA                 string             `yaml:"ca"`
	ClientCertificates ClientCertificates `yaml:"client_certificates"`

	// Config serves both ends of a connection, and is never nil. Its pools
	// are nil, which means the system's roots, when there is no CA.
	Config *tls.Config
}

// Limits bounds what the node holds at once.
type Limits struct {
	Calls       int `yaml:"calls" min:"1"`
	Connections int `yaml:"connections" min:"1"`
}

// Overload says when new calls are shed, and what they are told.
type Overload struct {
	MaxDelay   time.Duration `yaml:"max_delay" min:"1ms" max:"1m"`
	RetryAfter time.Duration `yaml:"retry_after" min:"1s" max:"24h"`
}

// Session holds the session timer (RFC 4028), the longest call, and how long a stopping node waits for calls.
type Session struct {
	MinExpires time.Duration `yaml:"min_expires" min:"90s" max:"24h"`
	Expires    time.Duration `yaml:"expires" max:"24h"` // 0 means ask for no timer
	MaxLength  time.Duration `yaml:"max_length" min:"1s" max:"720h"`
	Drain      time.Duration `yaml:"drain" max:"24h"` // 0 means do not wait
}

// DNS names the servers to ask. With none, the system's are used.
type DNS struct {
	Servers []netip.AddrPort `yaml:"servers" port:"53"`
}

// Admin is the HTTP listener.
type Admin struct {
	Listen netip.AddrPort `yaml:"listen" port:"8060"`
	TLS    AdminTLS       `yaml:"tls"`
}

// AdminTLS names the files of the admin listener's certificate, as they were written.
type AdminTLS struct {
	Certificate string `yaml:"certificate"`
	Key         string `yaml:"key"`

	// Pair is nil for plain HTTP.
	Pair *tls.Certificate
}

// Profiles says where the PBXs come from.
type Profiles struct {
	Source Source `yaml:"source"`
	Dir    string `yaml:"dir"` // as it was written
}

// Routing holds the settings of route selection.
type Routing struct {
	Transit       pbx.RouteSet  `yaml:"transit"`
	AccessTimeout time.Duration `yaml:"access_timeout" max:"1h"` // 0 means off
	ErrorGuard    time.Duration `yaml:"error_guard" max:"168h"`  // 0 means until a call or probe ends it
	ErrorCodes    StatusCodes   `yaml:"error_codes"`
	NoReply       time.Duration `yaml:"no_reply" min:"1ms" max:"24h"`
	Reselect      bool          `yaml:"reselect"`
	ProbeInterval time.Duration `yaml:"probe_interval" max:"24h"` // 0 means off
}

func defaults() *Node {
	n := &Node{
		Services: pbx.DefaultServices(),
		Diameter: defaultDiameter(),
		HSS:      DefaultHSS(),
		Charging: defaultCharging(),
		MCID:     defaultMCID(),
		SIP: SIP{
			TrustedPeers:   []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")},
			T1:             500 * time.Millisecond,
			T2:             4 * time.Second,
			T4:             5 * time.Second,
			MaxUDPRequest:  1300,
			Quarantine:     30 * time.Second,
			KeepAlive:      30 * time.Second,
			IdleTimeout:    15 * time.Minute,
			MessageTimeout: 10 * time.Second,
			ConnectTimeout: 3 * time.Second,
		},
		Limits:   Limits{Calls: 2_000_000, Connections: 10_000},
		Overload: Overload{MaxDelay: 100 * time.Millisecond, RetryAfter: 5 * time.Second},
		Session:  Session{MinExpires: 90 * time.Second, MaxLength: 24 * time.Hour, Drain: 5 * time.Minute},
		Admin:    Admin{Listen: netip.MustParseAddrPort("127.0.0.1:8060")},
		Routing:  Routing{AccessTimeout: 5 * time.Second, ErrorGuard: 15 * time.Minute, NoReply: 180 * time.Second},
	}
	for _, code := range []int{408, 500, 504} {
		n.Routing.ErrorCodes.add(code)
	}
	return n
}
