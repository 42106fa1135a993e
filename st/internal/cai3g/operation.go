package cai3g

import (
	"context"
	"encoding/xml"
	"slices"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// The managed objects.
const (
	serviceType  = "SipTrunkingService"
	referralType = "SipTrunkingReferralService"
)

// object is one managed object. Its attributes are the root of a document of package servicedoc.
type object interface {
	// key returns the content of its MOId, in normal form once an operation has succeeded.
	key() *safexml.Element
	create(ctx context.Context, attributes *safexml.Element) error
	get(ctx context.Context) (attributes *safexml.Element, err error)
	set(ctx context.Context, attributes *safexml.Element) error
	delete(ctx context.Context) error
}

// operation is what one Create, Get, Set or Delete works with.
type operation struct {
	pbxs   store.Store
	config *config.Node
	caller admin.Principal
}

func (op operation) perform(ctx context.Context, e *safexml.Element) (*safexml.Element, error) {
	verb := e.Name.Local
	if e.Name.Space != namespace || !slices.Contains([]string{"Create", "Get", "Set", "Delete"}, verb) {
		return nil, faultf(unsupported, "%.64s is not Login, Logout, Create, Get, Set or Delete in the namespace %s", verb, namespace)
	}
	target, err := op.objectOf(e)
	if err != nil {
		return nil, err
	}
	if err := op.authorize(verb, target); err != nil {
		return nil, err
	}
	var found *safexml.Element
	switch verb {
	case "Create":
		err = withAttributes(ctx, e, target.create)
	case "Set":
		err = withAttributes(ctx, e, target.set)
	case "Delete":
		err = target.delete(ctx)
	case "Get":
		found, err = target.get(ctx)
	}
	if err != nil {
		return nil, err
	}
	response := safexml.New(namespace, verb+"Response", safexml.New(namespace, "MOId", target.key()))
	if found != nil {
		found.Name = xml.Name{Space: ownNamespace, Local: "getResponse" + typeOf(e)}
		response.Add(safexml.New(namespace, "MOAttributes", found))
	}
	return response, nil
}

// typeOf returns the name of the MOType, or "" if that is not in our namespace.
func typeOf(e *safexml.Element) string {
	if name, ours := strings.CutSuffix(e.Child("MOType").Value(), "@"+ownNamespace); ours {
		return name
	}
	return ""
}

func (op operation) objectOf(e *safexml.Element) (object, error) {
	switch typeOf(e) {
	case serviceType:
		id, err := onlyKey(e, "id")
		return &service{op, id}, err
	case referralType:
		series, err := onlyKey(e, "series")
		return &referral{op, series}, err
	}
	return nil, faultf(invalidType, "the MOType is not %s@%s or %s@%[2]s", serviceType, ownNamespace, referralType)
}

func onlyKey(e *safexml.Element, name string) (string, error) {
	id := e.Child("MOId")
	if id.Child(name).Value() == "" || len(id.Children) > 1 {
		return "", faultf(invalidID, "the MOId of a %s must hold one <%s>", typeOf(e), name)
	}
	return id.Child(name).Value(), nil
}

// authorize leaves to the objects which fields an enterprise may set, and which referrals it may see.
func (op operation) authorize(verb string, target object) error {
	own, isService := target.(*service)
	switch role := op.caller.Role; {
	case role == admin.Administrator:
	case role == admin.Reader && verb == "Get":
	case role == admin.Reader:
		return faultf(forbidden, "this token is read-only")
	case isService && own.id == op.caller.PBX && (verb == "Get" || verb == "Set"):
	case !isService && verb == "Get":
	default:
		return errEnterprise
	}
	return nil
}

var errEnterprise = faultf(forbidden, "this token can only see its own PBX, switch its rerouting and set its enterprise limits")

// withAttributes hands over the wrapper in MOAttributes, renamed as the root of its document.
func withAttributes(ctx context.Context, e *safexml.Element, use func(context.Context, *safexml.Element) error) error {
	name, all := strings.ToLower(e.Name.Local)+typeOf(e), e.Child("MOAttributes")
	root := all.Child(name)
	if root == nil || len(all.Children) > 1 {
		return faultf(invalidParameter, "MOAttributes must hold one <%s>", name)
	}
	root.Name = xml.Name{Space: servicedoc.Namespace, Local: "pbx"}
	if typeOf(e) == referralType {
		root.Name.Local = "referral"
	}
	if _, given := root.Attr("", "version"); !given {
		root.AddAttr("", "version", strconv.Itoa(pbx.FormatVersion))
	}
	return use(ctx, root)
}
