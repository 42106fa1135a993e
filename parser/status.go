package parser

// Status is a response code.
type Status uint16

// The codes that the stack sends or acts on (RFC 3261 §21, RFC 4028, RFC 5079).
const (
	StatusTrying                      Status = 100
	StatusRinging                     Status = 180
	StatusCallIsBeingForwarded        Status = 181
	StatusSessionProgress             Status = 183
	StatusOK                          Status = 200
	StatusAccepted                    Status = 202
	StatusMovedTemporarily            Status = 302
	StatusBadRequest                  Status = 400
	StatusUnauthorized                Status = 401
	StatusForbidden                   Status = 403
	StatusNotFound                    Status = 404
	StatusMethodNotAllowed            Status = 405
	StatusProxyAuthenticationRequired Status = 407
	StatusRequestTimeout              Status = 408
	StatusUnsupportedMediaType        Status = 415
	StatusUnsupportedURIScheme        Status = 416
	StatusBadExtension                Status = 420
	StatusSessionIntervalTooSmall     Status = 422
	StatusAnonymityDisallowed         Status = 433
	StatusTemporarilyUnavailable      Status = 480
	StatusTransactionDoesNotExist     Status = 481
	StatusLoopDetected                Status = 482
	StatusTooManyHops                 Status = 483
	StatusAmbiguous                   Status = 485
	StatusBusyHere                    Status = 486
	StatusRequestTerminated           Status = 487
	StatusNotAcceptableHere           Status = 488
	StatusRequestPending              Status = 491
	StatusServerInternalError         Status = 500
	StatusNotImplemented              Status = 501
	StatusServiceUnavailable          Status = 503
	StatusServerTimeout               Status = 504
	StatusVersionNotSupported         Status = 505
	StatusMessageTooLarge             Status = 513
	StatusDecline                     Status = 603
	StatusNotAcceptable               Status = 606
)

var statusTexts = [...]string{
	StatusTrying:                      "Trying",
	StatusRinging:                     "Ringing",
	StatusCallIsBeingForwarded:        "Call Is Being Forwarded",
	StatusSessionProgress:             "Session Progress",
	StatusOK:                          "OK",
	StatusAccepted:                    "Accepted",
	StatusMovedTemporarily:            "Moved Temporarily",
	StatusBadRequest:                  "Bad Request",
	StatusUnauthorized:                "Unauthorized",
	StatusForbidden:                   "Forbidden",
	StatusNotFound:                    "Not Found",
	StatusMethodNotAllowed:            "Method Not Allowed",
	StatusProxyAuthenticationRequired: "Proxy Authentication Required",
	StatusRequestTimeout:              "Request Timeout",
	StatusUnsupportedMediaType:        "Unsupported Media Type",
	StatusUnsupportedURIScheme:        "Unsupported URI Scheme",
	StatusBadExtension:                "Bad Extension",
	StatusSessionIntervalTooSmall:     "Session Interval Too Small",
	StatusAnonymityDisallowed:         "Anonymity Disallowed",
	StatusTemporarilyUnavailable:      "Temporarily Unavailable",
	StatusTransactionDoesNotExist:     "Call/Transaction Does Not Exist",
	StatusLoopDetected:                "Loop Detected",
	StatusTooManyHops:                 "Too Many Hops",
	StatusAmbiguous:                   "Ambiguous",
	StatusBusyHere:                    "Busy Here",
	StatusRequestTerminated:           "Request Terminated",
	StatusNotAcceptableHere:           "Not Acceptable Here",
	StatusRequestPending:              "Request Pending",
	StatusServerInternalError:         "Server Internal Error",
	StatusNotImplemented:              "Not Implemented",
	StatusServiceUnavailable:          "Service Unavailable",
	StatusServerTimeout:               "Server Time-out",
	StatusVersionNotSupported:         "Version Not Supported",
	StatusMessageTooLarge:             "Message Too Large",
	StatusDecline:                     "Decline",
	StatusNotAcceptable:               "Not Acceptable",
}

var classTexts = [...]string{
	1: "Progress", 2: "Success", 3: "Redirection", 4: "Request Failure", 5: "Server Failure", 6: "Global Failure",
}

// Text returns the code's reason phrase, or else the name of its class.
func (s Status) Text() string {
	if int(s) < len(statusTexts) && statusTexts[s] != "" {
		return statusTexts[s]
	}
	if class := int(s / 100); class < len(classTexts) {
		return classTexts[class]
	}
	return ""
}

// Provisional reports whether the code is 1xx.
func (s Status) Provisional() bool { return s >= 100 && s < 200 }

// Success reports whether the code is 2xx.
func (s Status) Success() bool { return s >= 200 && s < 300 }

// Failure reports whether the code is 300 or above.
func (s Status) Failure() bool { return s >= 300 }
