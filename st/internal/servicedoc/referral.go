package servicedoc

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
)

// Referral points from an identity, such as a wildcarded PSI, to the one that has the service document.
type Referral struct {
	MainIdentity string `yaml:"main_identity"`
}

// MarshalReferral returns a referral document, indented for people to read.
func MarshalReferral(referral Referral) ([]byte, error) { return marshal(EncodeReferral(referral)) }

// UnmarshalReferral reads a referral document.
func UnmarshalReferral(data []byte) (Referral, error) {
	root, err := safexml.Parse(data, safexml.Limits{})
	if err != nil {
		return Referral{}, err
	}
	return DecodeReferral(root)
}

// EncodeReferral returns the element referral.
func EncodeReferral(referral Referral) (*safexml.Element, error) {
	var w writer
	if err := checkIdentity(referral.MainIdentity); err != nil {
		w.errs.Addf("main_identity", "%v", err)
	}
	root := newRoot("referral")
	w.fields(root, reflect.ValueOf(referral), "")
	return w.finish(root)
}

// DecodeReferral reads the element referral.
func DecodeReferral(root *safexml.Element) (referral Referral, err error) {
	if err := checkRoot(root, "referral"); err != nil {
		return Referral{}, err
	}
	var r reader
	content := r.open(root, "version")
	r.fields(content, Namespace, reflect.ValueOf(&referral).Elem())
	content.close()
	if err := checkIdentity(referral.MainIdentity); err != nil {
		r.failf(root, "main-identity %v", err)
	}
	if len(r.errs) > 0 {
		return Referral{}, r.errs
	}
	return referral, nil
}

// checkIdentity is here because a referral is never compiled.
func checkIdentity(text string) error {
	var uri parser.URI
	switch {
	case text == "":
		return errors.New("is required")
	case uri.Parse([]byte(text)) != nil || !uri.IsSIP() || strings.ContainsAny(text, " <>"):
		return fmt.Errorf("%q is not a SIP URI", text)
	case strings.Count(text, "!") > 1:
		return fmt.Errorf("%q is wildcarded; a main identity is one URI", text)
	}
	return nil
}
