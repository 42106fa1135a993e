package barring

import (
	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
)

// Decision is the outcome of barring. Its zero value says that no check had a say, and lets the request through.
type Decision struct {
	// Refusal is nil if the request may go on.
	Refusal *b2bua.Refusal
	// Check is the one that decided, and Entry its list entry, category or rule id, if it has any.
	Check Check
	Entry string
	// Announcement is the one that the rule names, if any.
	Announcement string
}

// Category returns the category that has barred the request, if one has.
func (d Decision) Category() string {
	if d.Check == operatorProgram || d.Check == diversionProgram || d.Check == pbxProgram {
		return d.Entry
	}
	return ""
}

// Bars reports whether a check has barred the request. One that cannot be checked is refused without being barred.
func (d Decision) Bars() bool { return d.Refusal != nil && d.Check != noCheck }

// Clear makes it the decision of no check.
func (d *Decision) Clear() { *d = Decision{} }

// Rule returns the rule, list entry or category that decided, or else the name of the check.
func (d Decision) Rule() string {
	if d.Entry != "" {
		return d.Entry
	}
	return d.Check.String()
}

// AppendReason appends what decided, for the operator, or nothing if no check had a say.
func (d Decision) AppendReason(dst []byte) []byte {
	switch {
	case d.Check == noCheck:
		return dst
	case d.Refusal != nil:
		dst = append(dst, "barred by "...)
	default:
		dst = append(dst, "allowed by "...)
	}
	switch {
	case d.Check == pbxRules:
		return append(append(dst, "rule "...), d.Entry...)
	case d.Category() != "":
		dst = append(append(append(dst, "category "...), d.Entry...), " in "...)
	case d.Entry != "":
		dst = append(append(append(dst, "entry "...), d.Entry...), " of "...)
	}
	return append(dst, d.Check.String()...)
}

// Check is one step in the order of precedence.
type Check uint8

const (
	noCheck Check = iota
	diversionBlackList
	whiteList
	nodeRejectsAnonymous
	operatorBlackList
	pbxRejectsAnonymous
	operatorProgram
	permittedProgram
	diversionProgram
	pbxRules
	pbxProgram
)

var checkNames = [...]string{
	noCheck:              "no check",
	diversionBlackList:   "the diversion black list",
	whiteList:            "the white list",
	nodeRejectsAnonymous: "the node's rejection of anonymous callers",
	operatorBlackList:    "the black list",
	pbxRejectsAnonymous:  "the PBX's rejection of anonymous callers",
	operatorProgram:      "the operator's barring program",
	permittedProgram:     "the operator's permitted program",
	diversionProgram:     "the operator's diversion barring program",
	pbxRules:             "a rule of the PBX",
	pbxProgram:           "the PBX's barring program",
}

// String names the check for people.
func (c Check) String() string { return checkNames[c] }

// refusals has one for each check. They name no entry, which is not for the caller to know.
type refusals [len(checkNames)]b2bua.Refusal

func newRefusals(status parser.Status, cause, what string) *refusals {
	var all refusals
	for check, name := range checkNames {
		all[check] = b2bua.Refusal{Status: status, Cause: cause, Text: what + " barred by " + name}
	}
	return &all
}

func (r *refusals) by(check Check, entry string) Decision {
	return Decision{Refusal: &r[check], Check: check, Entry: entry}
}

var (
	barredIncoming  = newRefusals(parser.StatusDecline, "barred_incoming", "Caller")
	barredAnonymous = newRefusals(parser.StatusAnonymityDisallowed, "barred_anonymous", "Anonymous caller") // RFC 5079 §3
	barredOutgoing  = newRefusals(parser.StatusDecline, "barred_outgoing", "Destination")
	barredDiversion = newRefusals(parser.StatusBusyHere, "barred_diversion", "Diversion")
	barredTransfer  = newRefusals(parser.StatusDecline, "barred_transfer", "Transfer")

	// What cannot be checked is not let through.
	unreadableTarget  = &b2bua.Refusal{Status: parser.StatusBadRequest, Cause: "malformed", Text: "Refer-To is not one address"}
	tooManyIdentities = &b2bua.Refusal{Status: parser.StatusBadRequest, Cause: "malformed", Text: "More than 8 identities in one header"}
)

func allowedBy(check Check, entry string) Decision { return Decision{Check: check, Entry: entry} }
