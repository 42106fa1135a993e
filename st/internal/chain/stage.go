package chain

// stage names a step for people.
type stage uint8

const (
	noStage stage = iota
	stageSession
	stageRegistration
	stageOwnHeaders
	stageFeatureTags
	stageMedia
	stagePBX
	stageLoop
	stageEmergency
	stageHeaderRules
	stageAcceptContact
	stagePrivate
	stageCallerIdentity
	stageCarrierCode
	stageNormalization
	stageAdvice
	stageRate
	stageAdmission
	stageCarrier
	stageOutgoingBarring
	stageCarrierDomain
	stageRestriction
	stageVector
	stageMCID
	stageIncomingBarring
	stageRoute
	stagePresentation
	stageDelivery
	stageChaining
	stageDiversion
	stageRetarget
	stageOnward
	stageGuard
	stageCrankBack
	stageAnnouncement
	stageCluster
)

var stageNames = [...]string{
	stageSession:         "session case",
	stageRegistration:    "registration",
	stageOwnHeaders:      "IMS headers",
	stageFeatureTags:     "feature tags",
	stageMedia:           "media policy",
	stagePBX:             "PBX check",
	stageLoop:            "loop detection",
	stageEmergency:       "emergency",
	stageHeaderRules:     "header rules",
	stageAcceptContact:   "service tag",
	stagePrivate:         "private network",
	stageCallerIdentity:  "caller identity",
	stageCarrierCode:     "carrier code",
	stageNormalization:   "normalization",
	stageAdvice:          "advice of charge",
	stageRate:            "rate limit",
	stageAdmission:       "admission",
	stageCarrier:         "carrier select",
	stageOutgoingBarring: "outgoing barring",
	stageCarrierDomain:   "carrier domain",
	stageRestriction:     "caller privacy",
	stageVector:          "charging",
	stageMCID:            "malicious call",
	stageIncomingBarring: "incoming barring",
	stageRoute:           "route selection",
	stagePresentation:    "caller presentation",
	stageDelivery:        "delivery",
	stageChaining:        "chaining",
	stageDiversion:       "diversion",
	stageRetarget:        "retargeting",
	stageOnward:          "onward routing",
	stageGuard:           "error guard",
	stageCrankBack:       "crank-back",
	stageAnnouncement:    "announcement",
	stageCluster:         "cluster admission",
}
