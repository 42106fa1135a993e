package b2bua

import (
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

// Refusal is a failure response of our own. Declare each one once and return
// its address, which costs no allocation.
type Refusal struct {
	// Status is the response code, from 300 to 699. A 503 gets a Retry-After.
	Status parser.Status
	// Cause is a short name that the refusal is counted under.
	Cause string
	// Text names the cause for people, in a Warning header (RFC 3261 §20.43).
	Text string
}

var (
	untrustedSource = &Refusal{parser.StatusForbidden, "untrusted_source", "Untrusted source"}
	overloaded      = &Refusal{parser.StatusServiceUnavailable, "overloaded", "Overloaded"}
	tooManyCalls    = &Refusal{parser.StatusServiceUnavailable, "call_limit", "Too many calls or transactions"}
	internalError   = &Refusal{parser.StatusServerInternalError, "internal_error", "Internal error in a service"}

	noContentLength = &Refusal{parser.StatusBadRequest, "malformed", "Content-Length: missing on a stream"}
	noContentType   = &Refusal{parser.StatusBadRequest, "malformed", "Content-Type: missing"}
	badContact      = &Refusal{parser.StatusBadRequest, "malformed", "Contact: not a SIP address"}
	badEdit         = &Refusal{parser.StatusServerInternalError, "internal_error", "A service wrote a malformed header"}

	methodNotAllowed  = &Refusal{parser.StatusMethodNotAllowed, "method_not_allowed", "Method not allowed"}
	unknownMethod     = &Refusal{parser.StatusNotImplemented, "method_not_allowed", "Unknown method outside a dialog"}
	unsupportedBody   = &Refusal{parser.StatusUnsupportedMediaType, "unsupported_body", "Session description is not plain SDP"}
	unsupportedScheme = &Refusal{parser.StatusUnsupportedURIScheme, "unsupported_scheme", "Unsupported Request-URI scheme"}
	badExtension      = &Refusal{parser.StatusBadExtension, "unsupported_extension", "Unsupported extension required"}
	intervalTooSmall  = &Refusal{parser.StatusSessionIntervalTooSmall, "session_interval", "Session interval too small"}
	mergedRequest     = &Refusal{parser.StatusLoopDetected, "merged_request", "Request already received by another path"}
	tooManyHops       = &Refusal{parser.StatusTooManyHops, "too_many_hops", "Max-Forwards is 0"}

	noTransaction = &Refusal{parser.StatusTransactionDoesNotExist, "no_transaction", "No such transaction"}
	noDialog      = &Refusal{parser.StatusTransactionDoesNotExist, "no_dialog", "No such dialog"}
	outOfOrder    = &Refusal{parser.StatusServerInternalError, "out_of_order", "CSeq out of order"}
	invitePending = &Refusal{parser.StatusServerInternalError, "invite_pending", "An earlier INVITE has no final response yet"}
	tooManyOpen   = &Refusal{parser.StatusServerInternalError, "transaction_limit", "Too many open transactions"}
	glare         = &Refusal{parser.StatusRequestPending, "glare", "Another INVITE is in progress"}

	// With no Retry-After, the sender tries another server for this request alone (RFC 3261 §21.5.4).
	dialogElsewhere = &Refusal{parser.StatusServiceUnavailable, "dialog_elsewhere", "The dialog is not on this node"}

	// A 503 would have upstream avoid this node (RFC 3261 §16.7).
	nextHopUnavailable = &Refusal{parser.StatusServerInternalError, "next_hop_unavailable", "Next hop answered 503"}
	tooManyAttempts    = &Refusal{parser.StatusTemporarilyUnavailable, "too_many_attempts", "Too many attempts"}
	callerUnreachable  = &Refusal{parser.StatusServerTimeout, "transport_error", "Caller unreachable"}

	failureRefusals = [...]*Refusal{
		AccessTimeout: {parser.StatusServerTimeout, "access_timeout", "No response within the access timeout"},
		NoReply:       {parser.StatusTemporarilyUnavailable, "no_reply", "No answer"},
		Timeout:       {parser.StatusServerTimeout, "timeout", "Next hop did not respond"},
		Unreachable:   {parser.StatusServerTimeout, "transport_error", "Next hop unreachable"},
		TooLarge:      {parser.StatusMessageTooLarge, "too_large", "Request too large to send on"},
	}
)

const (
	allowHeader  = "Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, INFO, REFER, SUBSCRIBE, NOTIFY, MESSAGE\r\n"
	acceptHeader = "Accept: application/sdp, multipart/mixed\r\nAccept-Encoding: identity\r\n"
)

// malformed returns the refusal for a fault. It is good until the next call.
func (e *Engine) malformed(fault *parser.Error) *Refusal {
	e.detailed, e.detail = Refusal{Status: fault.Status(), Cause: "malformed"}, fault.Append(e.detail[:0])
	switch fault.Status() {
	case parser.StatusMessageTooLarge:
		e.detailed.Cause = "too_large"
	case parser.StatusVersionNotSupported:
		e.detailed.Cause = "unsupported_version"
	}
	return &e.detailed
}

// malformedPart is malformed for a part of a message that is decoded on demand.
func (e *Engine) malformedPart(part string, err error) *Refusal {
	e.detailed = Refusal{Status: parser.StatusBadRequest, Cause: "malformed"}
	e.detail = append(append(append(e.detail[:0], part...), ": "...), err.Error()...)
	return &e.detailed
}

func (e *Engine) refuse(s txn.Server, refusal *Refusal) {
	e.txns.Respond(s, e.refusalResponse(refusal, e.txns.Flow(s)))
}

// insteadOf503 returns the response for a 503 from the far side, which keeps its Reason (RFC 6432).
func (e *Engine) insteadOf503(r *relay, unavailable *parser.Message) *txn.Response {
	resp := e.refusalResponse(nextHopUnavailable, e.txns.Flow(r.server))
	resp.Headers = unavailable.AppendLines(resp.Headers, parser.HeaderReason)
	return resp
}

func (e *Engine) refusalResponse(refusal *Refusal, flow parser.Flow) *txn.Response {
	if refusal.Status < 300 || refusal.Status > 699 { // it would leave the transaction open for ever
		refusal = internalError
	}
	e.counts.Refused[refusal.Cause]++
	resp := e.newResponse(refusal.Status)
	h := append(append(append(resp.Headers, "Warning: 399 "...), e.net.Address(flow)...), ' ')
	if refusal == &e.detailed {
		h = parser.AppendQuoted(h, e.detail)
	} else {
		h = parser.AppendQuoted(h, refusal.Text)
	}
	resp.Headers = e.appendAdvice(append(h, "\r\n"...), refusal)
	return resp
}

// appendAdvice appends the headers that tell the client what to do next.
func (e *Engine) appendAdvice(h []byte, refusal *Refusal) []byte {
	switch {
	case refusal.Status == parser.StatusServiceUnavailable && refusal != dialogElsewhere:
		return parser.AppendNumber(h, parser.HeaderRetryAfter, seconds(e.cfg.RetryAfter))
	case refusal == invitePending || refusal == tooManyOpen: // RFC 3261 §14.2
		return parser.AppendNumber(h, parser.HeaderRetryAfter, uint32(e.txns.Mint().Random()%11))
	case refusal.Status == parser.StatusMethodNotAllowed || refusal == unknownMethod:
		return append(h, allowHeader...)
	case refusal == unsupportedBody:
		return append(h, acceptHeader...)
	case refusal == badExtension:
		return parser.AppendHeader(h, parser.HeaderUnsupported, e.detail)
	case refusal == intervalTooSmall:
		return parser.AppendNumber(h, parser.HeaderMinSE, seconds(e.cfg.MinSessionExpires))
	}
	return h
}

// seconds rounds up.
func seconds(d time.Duration) uint32 { return uint32((d + time.Second - 1) / time.Second) }
