package parser

// HeaderKind is a header that the parser knows by name. The numbers behind
// the constants may change between releases; do not store them.
type HeaderKind uint8

// The known headers. All others are Other.
const (
	Other HeaderKind = iota
	HeaderAccept
	HeaderAcceptContact
	HeaderAllow
	HeaderAllowEvents
	HeaderAuthorization
	HeaderCallID
	HeaderCallInfo
	HeaderContact
	HeaderContentDisposition
	HeaderContentEncoding
	HeaderContentLength
	HeaderContentType
	HeaderCSeq
	HeaderEvent
	HeaderExpires
	HeaderFrom
	HeaderHistoryInfo
	HeaderIdentity
	HeaderMaxForwards
	HeaderMinSE
	HeaderPAssertedIdentity
	HeaderPChargingVector
	HeaderPEarlyMedia
	HeaderPPreferredIdentity
	HeaderPPrivateNetworkIndication
	HeaderPProfileKey
	HeaderPServedUser
	HeaderPrivacy
	HeaderProxyAuthorization
	HeaderProxyRequire
	HeaderRAck
	HeaderReason
	HeaderRecordRoute
	HeaderReferSub
	HeaderReferTo
	HeaderReferredBy
	HeaderRejectContact
	HeaderReplaces
	HeaderRequestDisposition
	HeaderRequire
	HeaderRetryAfter
	HeaderRoute
	HeaderRSeq
	HeaderSessionExpires
	HeaderSubject
	HeaderSubscriptionState
	HeaderSupported
	HeaderTargetDialog
	HeaderTimestamp
	HeaderTo
	HeaderUnsupported
	HeaderUserAgent
	HeaderVia
	HeaderWarning

	headerKinds
	removed = headerKinds // marks a line that an edit took out
)

var headerNames = [headerKinds]struct{ full, compact string }{
	HeaderAccept:                    {"Accept", ""},
	HeaderAcceptContact:             {"Accept-Contact", "a"},
	HeaderAllow:                     {"Allow", ""},
	HeaderAllowEvents:               {"Allow-Events", "u"},
	HeaderAuthorization:             {"Authorization", ""},
	HeaderCallID:                    {"Call-ID", "i"},
	HeaderCallInfo:                  {"Call-Info", ""},
	HeaderContact:                   {"Contact", "m"},
	HeaderContentDisposition:        {"Content-Disposition", ""},
	HeaderContentEncoding:           {"Content-Encoding", "e"},
	HeaderContentLength:             {"Content-Length", "l"},
	HeaderContentType:               {"Content-Type", "c"},
	HeaderCSeq:                      {"CSeq", ""},
	HeaderEvent:                     {"Event", "o"},
	HeaderExpires:                   {"Expires", ""},
	HeaderFrom:                      {"From", "f"},
	HeaderHistoryInfo:               {"History-Info", ""},
	HeaderIdentity:                  {"Identity", "y"},
	HeaderMaxForwards:               {"Max-Forwards", ""},
	HeaderMinSE:                     {"Min-SE", ""},
	HeaderPAssertedIdentity:         {"P-Asserted-Identity", ""},
	HeaderPChargingVector:           {"P-Charging-Vector", ""},
	HeaderPEarlyMedia:               {"P-Early-Media", ""},
	HeaderPPreferredIdentity:        {"P-Preferred-Identity", ""},
	HeaderPPrivateNetworkIndication: {"P-Private-Network-Indication", ""},
	HeaderPProfileKey:               {"P-Profile-Key", ""},
	HeaderPServedUser:               {"P-Served-User", ""},
	HeaderPrivacy:                   {"Privacy", ""},
	HeaderProxyAuthorization:        {"Proxy-Authorization", ""},
	HeaderProxyRequire:              {"Proxy-Require", ""},
	HeaderRAck:                      {"RAck", ""},
	HeaderReason:                    {"Reason", ""},
	HeaderRecordRoute:               {"Record-Route", ""},
	HeaderReferSub:                  {"Refer-Sub", ""},
	HeaderReferTo:                   {"Refer-To", "r"},
	HeaderReferredBy:                {"Referred-By", "b"},
	HeaderRejectContact:             {"Reject-Contact", "j"},
	HeaderReplaces:                  {"Replaces", ""},
	HeaderRequestDisposition:        {"Request-Disposition", "d"},
	HeaderRequire:                   {"Require", ""},
	HeaderRetryAfter:                {"Retry-After", ""},
	HeaderRoute:                     {"Route", ""},
	HeaderRSeq:                      {"RSeq", ""},
	HeaderSessionExpires:            {"Session-Expires", "x"},
	HeaderSubject:                   {"Subject", "s"},
	HeaderSubscriptionState:         {"Subscription-State", ""},
	HeaderSupported:                 {"Supported", "k"},
	HeaderTargetDialog:              {"Target-Dialog", ""},
	HeaderTimestamp:                 {"Timestamp", ""},
	HeaderTo:                        {"To", "t"},
	HeaderUnsupported:               {"Unsupported", ""},
	HeaderUserAgent:                 {"User-Agent", ""},
	HeaderVia:                       {"Via", "v"},
	HeaderWarning:                   {"Warning", ""},
}

// String returns the header's full name as its RFC spells it.
func (k HeaderKind) String() string { return headerNames[k].full }

// HeaderSet is a set of header kinds.
type HeaderSet struct{ bits [2]uint64 }

// NewHeaderSet returns the set of the given kinds.
func NewHeaderSet(kinds ...HeaderKind) HeaderSet { return HeaderSet{}.With(kinds...) }

// With returns the set with more kinds in it.
func (s HeaderSet) With(kinds ...HeaderKind) HeaderSet {
	for _, k := range kinds {
		s.add(k)
	}
	return s
}

func (s *HeaderSet) add(k HeaderKind) { s.bits[k/64%2] |= 1 << (k % 64) }

// Has reports whether k is in the set.
func (s HeaderSet) Has(k HeaderKind) bool { return s.has(k) }

// has spares the copy of the set that Has makes.
func (s *HeaderSet) has(k HeaderKind) bool { return s.bits[k/64%2]>>(k%64)&1 != 0 }
