package admin

// Role is what a token allows.
type Role uint8

// The roles. The zero Role allows nothing.
const (
	// Administrator may do everything.
	Administrator Role = iota + 1
	// Reader may see everything, and change nothing.
	Reader
	// Enterprise may see one PBX, flip its rerouting and lower its limits.
	Enterprise
)

// Principal is whoever holds a token.
type Principal struct {
	Role Role
	PBX  string // the id of an Enterprise's PBX
}

// String returns the name for the audit log.
func (p Principal) String() string {
	return [...]string{Administrator: "admin", Reader: "read-only", Enterprise: "pbx:" + p.PBX}[p.Role]
}

// Authenticator finds who holds a token. A token may be revoked at any time,
// so whatever keeps a session asks again for each request.
type Authenticator func(token string) (Principal, bool)
