package diameter

import (
	"fmt"
	"slices"

	"github.com/fiorix/go-diameter/v4/diam/avp"
)

// Command is a command code.
type Command uint32

// The commands between peers (RFC 6733 §5).
const (
	capabilitiesExchange Command = 257
	deviceWatchdog       Command = 280
	disconnectPeer       Command = 282
)

// Vendor3GPP is the enterprise number of 3GPP.
const Vendor3GPP = 10415

// relayApplication is what an agent advertises that carries any application (RFC 6733 §2.4).
const relayApplication = 0xFFFFFFFF

// rebooting is the only Disconnect-Cause that invites the peer back (RFC 6733 §5.4.3).
const rebooting = 0

// Base attributes that applications use (RFC 6733 §4.5).
var (
	SessionID                   = Attribute{Code: 263, Mandatory: true}
	OriginHost                  = Attribute{Code: 264, Mandatory: true}
	OriginRealm                 = Attribute{Code: 296, Mandatory: true}
	DestinationHost             = Attribute{Code: 293, Mandatory: true}
	DestinationRealm            = Attribute{Code: 283, Mandatory: true}
	VendorID                    = Attribute{Code: 266, Mandatory: true}
	AuthApplicationID           = Attribute{Code: 258, Mandatory: true}
	AcctApplicationID           = Attribute{Code: 259, Mandatory: true}
	VendorSpecificApplicationID = Attribute{Code: 260, Mandatory: true}
	AuthSessionState            = Attribute{Code: 277, Mandatory: true}
	FailedAVP                   = Attribute{Code: 279, Mandatory: true}
	ErrorMessage                = Attribute{Code: 281}
)

var (
	userName               = Attribute{Code: 1, Mandatory: true}
	eventTimestamp         = Attribute{Code: 55, Mandatory: true}
	hostIPAddress          = Attribute{Code: 257, Mandatory: true}
	supportedVendorID      = Attribute{Code: 265, Mandatory: true}
	resultCode             = Attribute{Code: 268, Mandatory: true}
	productName            = Attribute{Code: 269}
	disconnectCause        = Attribute{Code: 273, Mandatory: true}
	originStateID          = Attribute{Code: 278, Mandatory: true}
	routeRecord            = Attribute{Code: 282, Mandatory: true}
	proxyInfo              = Attribute{Code: 284, Mandatory: true}
	experimentalResult     = Attribute{Code: 297, Mandatory: true}
	experimentalResultCode = Attribute{Code: 298, Mandatory: true}
)

// inAnyRequest are the attributes that a request of any application may have.
var inAnyRequest = []Attribute{
	SessionID, OriginHost, OriginRealm, DestinationHost, DestinationRealm, AuthApplicationID, AcctApplicationID,
	VendorSpecificApplicationID, AuthSessionState, userName, eventTimestamp, originStateID, routeRecord, proxyInfo,
}

// Result is a Result-Code or, with a vendor, an Experimental-Result. The same
// code means different things with and without one.
type Result struct{ Code, Vendor uint32 }

// Results of the base protocol (RFC 6733 §7.1).
var (
	Success         = Result{Code: 2001}
	UnableToDeliver = Result{Code: 3002}
	TooBusy         = Result{Code: 3004}
	InvalidAVPValue = Result{Code: 5004}
	MissingAVP      = Result{Code: 5005}
	UnableToComply  = Result{Code: 5012}
)

var (
	commandUnsupported     = Result{Code: 3001}
	realmNotServed         = Result{Code: 3003}
	applicationUnsupported = Result{Code: 3007}
	invalidHeaderBits      = Result{Code: 3008}
	avpUnsupported         = Result{Code: 5001}
	noCommonApplication    = Result{Code: 5010}
	invalidAVPLength       = Result{Code: 5014}
)

// IsSuccess reports whether the result is of class 2xxx.
func (r Result) IsSuccess() bool { return r.Code/1000 == 2 }

// IsProtocolError reports whether the result is of class 3xxx: the request did not reach the application.
func (r Result) IsProtocolError() bool { return r.Code/1000 == 3 }

// IsTransient reports whether the result is of class 4xxx: the request may succeed later.
func (r Result) IsTransient() bool { return r.Code/1000 == 4 }

func (r Result) String() string {
	if r.Vendor != 0 {
		return fmt.Sprintf("Experimental-Result %d", r.Code)
	}
	return fmt.Sprintf("Result-Code %d", r.Code)
}

func (r Result) avp() AVP {
	if r.Vendor != 0 {
		return experimentalResult.Group(VendorID.Uint32(r.Vendor), experimentalResultCode.Uint32(r.Code))
	}
	return resultCode.Uint32(r.Code)
}

// Application is a Diameter application.
type Application struct {
	ID uint32
	// Vendor is set for a vendor-specific application.
	Vendor     uint32
	Accounting bool
	// Dictionary holds the attributes beyond the base protocol's. Their vendors are
	// advertised, and a request with a mandatory AVP that is not here is refused.
	Dictionary []Attribute
}

// AVP returns the AVP that names the application.
func (a *Application) AVP() AVP {
	id := AuthApplicationID.Uint32(a.ID)
	if a.Accounting {
		id = AcctApplicationID.Uint32(a.ID)
	}
	if a.Vendor != 0 {
		return VendorSpecificApplicationID.Group(VendorID.Uint32(a.Vendor), id)
	}
	return id
}

// unsupported returns an AVP that has to be understood and is not (RFC 6733 §4.1).
func (a *Application) unsupported(list AVPs) (AVP, bool) {
	for _, v := range list {
		names := func(known Attribute) bool { return known.names(v) }
		if v.Flags&avp.Mbit != 0 && !slices.ContainsFunc(inAnyRequest, names) && !slices.ContainsFunc(a.Dictionary, names) {
			return v, true
		}
	}
	return AVP{}, false
}
