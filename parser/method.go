package parser

// Method is a request method that the parser knows by name.
type Method uint8

// The known methods. All others are Extension.
const (
	Extension Method = iota
	INVITE
	ACK
	BYE
	CANCEL
	OPTIONS
	REGISTER
	PRACK
	UPDATE
	INFO
	REFER
	SUBSCRIBE
	NOTIFY
	MESSAGE
	PUBLISH
)

var methodNames = [...]string{
	INVITE: "INVITE", ACK: "ACK", BYE: "BYE", CANCEL: "CANCEL", OPTIONS: "OPTIONS",
	REGISTER: "REGISTER", PRACK: "PRACK", UPDATE: "UPDATE", INFO: "INFO", REFER: "REFER",
	SUBSCRIBE: "SUBSCRIBE", NOTIFY: "NOTIFY", MESSAGE: "MESSAGE", PUBLISH: "PUBLISH",
}

// String returns the method's name, which is empty for Extension.
func (m Method) String() string { return methodNames[m] }

// methodNamed is case-sensitive (RFC 3261 §7.1).
func methodNamed(name []byte) Method {
	switch string(name) { // those of every call, compared without a call
	case "INVITE":
		return INVITE
	case "ACK":
		return ACK
	case "BYE":
		return BYE
	}
	for m := CANCEL; m <= PUBLISH; m++ {
		if string(name) == methodNames[m] {
			return m
		}
	}
	return Extension
}
