package sh

import (
	"cmp"
	"errors"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
)

// User is a public identity, and at most one wildcarded identity that it falls under.
// To name a wildcarded identity with no number in mind, give it as Identity.
type User struct {
	Identity       string
	WildcardedPSI  string
	WildcardedIMPU string
}

// Owner returns the identity that the HSS keeps the user's data and subscriptions under (TS 29.328 §6.1.3.1).
func (u User) Owner() string { return cmp.Or(u.WildcardedPSI, u.WildcardedIMPU, u.Identity) }

func (u User) avps() (diameter.AVPs, error) {
	list := diameter.AVPs{userIdentity.Group(publicIdentity.Text(u.Identity))}
	switch {
	case u.Identity == "":
		return nil, errors.New("the public identity is empty")
	case u.WildcardedPSI != "" && u.WildcardedIMPU != "":
		return nil, errors.New("an identity cannot fall under both a wildcarded PSI and a wildcarded IMPU")
	case u.WildcardedPSI != "":
		list = append(list, wildcardedPSI.Text(u.WildcardedPSI))
	case u.WildcardedIMPU != "":
		list = append(list, wildcardedIMPU.Text(u.WildcardedIMPU))
	}
	return list, nil
}

// under returns u with a wildcarded identity, if one is given.
func (u User) under(psi, impu string) User {
	switch {
	case psi != "":
		return User{Identity: u.Identity, WildcardedPSI: psi}
	case impu != "":
		return User{Identity: u.Identity, WildcardedIMPU: impu}
	}
	return u
}

func (u User) asIn(m *diameter.Message) User {
	return u.under(m.Text(wildcardedPSI), m.Text(wildcardedIMPU))
}

// Kind is the IdentityType of TS 29.328 table D.1.
type Kind uint8

// The kinds of public identity.
const (
	IMPU Kind = iota
	PSI
	WildcardedPSI
	WildcardedIMPU
)

var kinds = map[string]Kind{"0": IMPU, "1": PSI, "2": WildcardedPSI, "3": WildcardedIMPU}

// IsWildcarded reports whether identities of the kind stand for many.
func (k Kind) IsWildcarded() bool { return k == WildcardedPSI || k == WildcardedIMPU }

// Identity is a member of a set of public identities.
type Identity struct {
	URI  string
	Kind Kind
}

// newIdentity goes by the URI's form for whether it is wildcarded (TS 23.003 §13.5):
// one IdentityType may be given for a whole list, or for the wildcard that a number matched.
func newIdentity(uri string, stated Kind) Identity {
	isService := stated == PSI || stated == WildcardedPSI
	switch isWildcarded := strings.Count(uri, "!") >= 2; {
	case isService && isWildcarded:
		return Identity{uri, WildcardedPSI}
	case isService:
		return Identity{uri, PSI}
	case isWildcarded:
		return Identity{uri, WildcardedIMPU}
	}
	return Identity{uri, IMPU}
}

// readIdentities reads a tPublicIdentity (TS 29.328 table D.2), in order and without repeats.
func readIdentities(e *safexml.Element) (all []Identity) {
	at := map[string]int{}
	add := func(uri *safexml.Element, kind Kind) {
		identity := newIdentity(uri.Value(), kind)
		if i, seen := at[identity.URI]; seen {
			all[i] = identity // the later elements say more
		} else if identity.URI != "" {
			at[identity.URI], all = len(all), append(all, identity)
		}
	}
	extension := e.Child("Extension")
	common := kinds[extension.Child("IdentityType").Value()]
	for uri := range e.All("IMSPublicIdentity") {
		add(uri, common)
	}
	add(extension.Child("WildcardedPSI"), WildcardedPSI)
	add(extension.Child("Extension", "WildcardedIMPU"), WildcardedIMPU)
	for typed := range extension.Child("Extension", "Extension", "Extension").All("EnhancedIMSPublicIdentifiers") {
		add(typed.Child("IMSPublicIdentity"), kinds[typed.Child("IdentityType").Value()])
	}
	return all
}

// Set is an implicit registration set. A PSI has none, and stands alone in its own.
type Set struct {
	// User is who was asked about, with any wildcarded identity that the HSS matched.
	User       User
	Identities []Identity
}

// readSet takes either of the places where an HSS may put the set.
func readSet(user User, shData *safexml.Element) (set Set, found bool) {
	e := cmp.Or(shData.Child("Extension", "ImplicitIdentities"), shData.Child("PublicIdentifiers"))
	if extension := e.Child("Extension"); user.Owner() == user.Identity && kinds[extension.Child("IdentityType").Value()].IsWildcarded() {
		user = user.under(extension.Child("WildcardedPSI").Value(), extension.Child("Extension", "WildcardedIMPU").Value())
	}
	return Set{User: user, Identities: readIdentities(e)}, e != nil
}
