// Package rf sends charging records to a CDF as Accounting-Requests (TS 32.299
// §6.2, RFC 6733 §9). A details server takes the captures of malicious calls
// in the same form.
package rf

import (
	"fmt"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Accounting is the command of ACR and ACA.
const Accounting diameter.Command = 271

const (
	applicationID  = 3 // base accounting
	vendorEricsson = 193
	vendorALU      = 637
)

type dataType uint8

const (
	text dataType = iota
	unsigned
	signed
	timestamp
	grouped
)

// attribute is an AVP that we may send.
type attribute struct {
	diameter.Attribute
	name string
	kind dataType
	bit  attributeSet // none if it cannot be omitted
}

type attributeSet uint64

var (
	dictionary []*attribute
	omittable  int
)

func required(name string, code, vendor uint32, kind dataType) *attribute {
	a := &attribute{Attribute: diameter.Attribute{Code: code, Vendor: vendor, Mandatory: true}, name: name, kind: kind}
	dictionary = append(dictionary, a)
	return a
}

func optional(name string, code, vendor uint32, kind dataType) *attribute {
	a := required(name, code, vendor, kind)
	a.bit = 1 << omittable
	omittable++
	return a
}

// ignorable has no M flag, so that a CDF that does not know it still takes the record (RFC 6733 §4.1).
func ignorable(a *attribute) *attribute {
	a.Mandatory = false
	return a
}

const tgpp = diameter.Vendor3GPP

var (
	sessionID        = required("Session-Id", 263, 0, text)
	originHost       = required("Origin-Host", 264, 0, text)
	originRealm      = required("Origin-Realm", 296, 0, text)
	destinationRealm = required("Destination-Realm", 283, 0, text)
	recordType       = required("Accounting-Record-Type", 480, 0, unsigned)
	recordNumber     = required("Accounting-Record-Number", 485, 0, unsigned)
	acctApplication  = required("Acct-Application-Id", 259, 0, unsigned)
	interimInterval  = required("Acct-Interim-Interval", 85, 0, unsigned)
	eventTimestamp   = optional("Event-Timestamp", 55, 0, timestamp)
	serviceContext   = optional("Service-Context-Id", 461, 0, text)

	serviceInformation = required("Service-Information", 873, tgpp, grouped)
	subscriptionID     = optional("Subscription-Id", 443, 0, grouped)
	subscriptionType   = required("Subscription-Id-Type", 450, 0, unsigned)
	subscriptionData   = required("Subscription-Id-Data", 444, 0, text)

	imsInformation     = required("IMS-Information", 876, tgpp, grouped)
	eventType          = optional("Event-Type", 823, tgpp, grouped)
	sipMethod          = required("SIP-Method", 824, tgpp, text)
	roleOfNode         = optional("Role-Of-Node", 829, tgpp, unsigned)
	nodeFunctionality  = required("Node-Functionality", 862, tgpp, unsigned)
	userSessionID      = optional("User-Session-Id", 830, tgpp, text)
	outgoingSessionID  = optional("Outgoing-Session-Id", 2320, tgpp, text)
	callingParty       = optional("Calling-Party-Address", 831, tgpp, text)
	calledParty        = optional("Called-Party-Address", 832, tgpp, text)
	calledAsserted     = optional("Called-Asserted-Identity", 1250, tgpp, text)
	carrierSelect      = optional("Carrier-Select-Routing-Information", 2023, tgpp, text)
	requestedParty     = optional("Requested-Party-Address", 1251, tgpp, text)
	timeStamps         = optional("Time-Stamps", 833, tgpp, grouped)
	requestTime        = optional("SIP-Request-Timestamp", 834, tgpp, timestamp)
	responseTime       = optional("SIP-Response-Timestamp", 835, tgpp, timestamp)
	requestFraction    = optional("SIP-Request-Timestamp-Fraction", 2301, tgpp, unsigned)
	responseFraction   = optional("SIP-Response-Timestamp-Fraction", 2302, tgpp, unsigned)
	interOperator      = optional("Inter-Operator-Identifier", 838, tgpp, grouped)
	originatingIOI     = optional("Originating-IOI", 839, tgpp, text)
	terminatingIOI     = optional("Terminating-IOI", 840, tgpp, text)
	chargingIdentifier = optional("IMS-Charging-Identifier", 841, tgpp, text)
	sessionDescription = optional("SDP-Session-Description", 842, tgpp, text)
	mediaComponent     = optional("SDP-Media-Component", 843, tgpp, grouped)
	mediaName          = required("SDP-Media-Name", 844, tgpp, text)
	mediaDescription   = optional("SDP-Media-Description", 845, tgpp, text)
	sdpType            = optional("SDP-Type", 2036, tgpp, unsigned)
	specificInfo       = optional("Service-Specific-Info", 1249, tgpp, grouped)
	specificData       = required("Service-Specific-Data", 863, tgpp, text)
	causeCode          = optional("Cause-Code", 861, tgpp, signed)
	fromAddress        = optional("From-Address", 2708, tgpp, text)
	emergencyIndicator = optional("IMS-Emergency-Indicator", 2322, tgpp, unsigned)

	mmtelInformation     = optional("MMTel-Information", 2030, tgpp, grouped)
	supplementaryService = optional("Supplementary-Service", 2048, tgpp, grouped)
	serviceType          = required("MMTel-SService-Type", 2031, tgpp, unsigned)
	numberOfDiversions   = optional("Number-Of-Diversions", 2034, tgpp, unsigned)
	associatedParty      = optional("Associated-Party-Address", 2035, tgpp, text)

	ericssonInformation = ignorable(optional("Ericsson-Service-Information", 285, vendorEricsson, grouped))
	mmtInformation      = required("MMT-Information", 1061, vendorEricsson, grouped)
	callingStatus       = optional("Calling-Party-Address-Presentation-Status", 1141, vendorEricsson, unsigned)
	fromStatus          = optional("From-Header-Presentation-Status", 1262, vendorEricsson, unsigned)
	calledStatus        = optional("Called-Asserted-Identity-Presentation-Status", 1142, vendorEricsson, unsigned)
	ericssonService     = optional("Supplementary-Service-Information", 1129, vendorEricsson, grouped)
	ericssonIdentity    = optional("Supplementary-Service-Identity", 1130, vendorEricsson, unsigned)
	ericssonAction      = optional("Supplementary-Service-Action", 1131, vendorEricsson, unsigned)
)

// Application returns the Diameter application of Rf.
func Application() diameter.Application {
	app := diameter.Application{ID: applicationID, Accounting: true}
	for _, a := range dictionary {
		app.Dictionary = append(app.Dictionary, a.Attribute)
	}
	return app
}

// omittableNames returns the names of the AVPs that a [Profile] may omit.
func omittableNames() (names []string) {
	for _, a := range dictionary {
		if a.bit != 0 {
			names = append(names, a.name)
		}
	}
	return names
}

// Omission names an AVP that is never sent.
type Omission string

// UnmarshalText reads the name of an AVP, in any case.
func (o *Omission) UnmarshalText(name []byte) error {
	i := slices.IndexFunc(dictionary, func(a *attribute) bool { return strings.EqualFold(a.name, string(name)) })
	switch {
	case i >= 0 && dictionary[i].bit == 0:
		return fmt.Errorf("%s cannot be omitted: the request or its group needs it", dictionary[i].name)
	case i >= 0:
		*o = Omission(dictionary[i].name)
		return nil
	}
	return fmt.Errorf("%q is no AVP that the node sends; did you mean %s?", name, yamlfile.Nearest(string(name), omittableNames()))
}

// Profile says which AVPs a CDF gets.
type Profile struct {
	Omit     []Omission    `yaml:"omit"`
	Ericsson EricssonCodes `yaml:"ericsson"`
	ALU      ALUCodes      `yaml:"alu"`
}

// EricssonCodes are the values that stand for OIR in Supplementary-Service-Information.
// They are not public, so without an identity the AVP is not sent.
type EricssonCodes struct {
	OIRIdentity int `yaml:"oir_identity" max:"2147483647"`
	OIRAction   int `yaml:"oir_action" max:"2147483647"`
}

// ALUCodes are the codes of ALU-Specific-Extension and its members. They are
// not public, so an AVP whose code is 0 is not sent.
type ALUCodes struct {
	Extension            int `yaml:"extension" max:"2147483647"`
	SupplementaryService int `yaml:"supplementary_service_information" max:"2147483647"`
	ServiceType          int `yaml:"service_type" max:"2147483647"`
	ServiceID            int `yaml:"service_id" max:"2147483647"`
	AssociatedNumber     int `yaml:"associated_number" max:"2147483647"`
}
