package sh

import "github.com/trunkline-sip/trunkline/st/internal/diameter"

// Commands (TS 29.329 §6.1).
const (
	userDataCommand        diameter.Command = 306
	profileUpdate          diameter.Command = 307
	subscribeNotifications diameter.Command = 308
	pushNotification       diameter.Command = 309
)

// Attributes (TS 29.329 table 6.3.1).
var (
	publicIdentity     = mandatory(601)
	supportedFeatures  = optional(628)
	wildcardedPSI      = optional(634)
	wildcardedIMPU     = optional(636)
	userIdentity       = mandatory(700)
	userData           = mandatory(702)
	dataReference      = mandatory(703)
	serviceIndication  = mandatory(704)
	subsReqType        = mandatory(705)
	identitySet        = optional(708)
	expiryTime         = optional(709)
	sendDataIndication = optional(710)
	priority           = diameter.Attribute{Code: 301} // DRMP, RFC 7944
)

// Values of enumerated attributes.
const (
	noStateMaintained = 1 // Auth-Session-State

	repositoryData    = 0 // Data-Reference
	imsPublicIdentity = 10

	subscribe   = 0 // Subs-Req-Type
	unsubscribe = 1

	implicitIdentities = 2 // Identity-Set
	userDataRequested  = 1 // Send-Data-Indication
)

// Experimental results (TS 29.329 §6.2, TS 29.229 §6.2).
var (
	userUnknown       = experimental(5001)
	tooMuchData       = experimental(5008)
	dataNotRecognized = experimental(5100)
	outOfSync         = experimental(5105)
	subsDataAbsent    = experimental(5106)
	noSubscription    = experimental(5107)
)

var application = diameter.Application{
	ID: 16777217, Vendor: diameter.Vendor3GPP,
	Dictionary: []diameter.Attribute{
		publicIdentity, supportedFeatures, wildcardedPSI, wildcardedIMPU, userIdentity, userData, dataReference,
		serviceIndication, subsReqType, identitySet, expiryTime, sendDataIndication, priority,
	},
}

func mandatory(code uint32) diameter.Attribute {
	return diameter.Attribute{Code: code, Vendor: diameter.Vendor3GPP, Mandatory: true}
}

func optional(code uint32) diameter.Attribute {
	return diameter.Attribute{Code: code, Vendor: diameter.Vendor3GPP}
}

func experimental(code uint32) diameter.Result {
	return diameter.Result{Code: code, Vendor: diameter.Vendor3GPP}
}

// inEveryMessage are the AVPs that the peer layer does not add itself.
func inEveryMessage() diameter.AVPs {
	return diameter.AVPs{application.AVP(), diameter.AuthSessionState.Uint32(noStateMaintained)}
}
