package hss

import (
	"encoding/xml"
	"fmt"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

const tgpp = 10415

// TS 29.329 §6.1.
const (
	udr diameter.Command = 306 + iota
	pur
	snr
	pnr
)

// TS 29.329 table 6.3.1.
var (
	publicIdentity           = diameter.Attribute{Code: 601, Vendor: tgpp, Mandatory: true}
	wildcardedPublicIdentity = diameter.Attribute{Code: 634, Vendor: tgpp}
	wildcardedIMPU           = diameter.Attribute{Code: 636, Vendor: tgpp}
	userIdentity             = diameter.Attribute{Code: 700, Vendor: tgpp, Mandatory: true}
	userData                 = diameter.Attribute{Code: 702, Vendor: tgpp, Mandatory: true}
	dataReference            = diameter.Attribute{Code: 703, Vendor: tgpp, Mandatory: true}
	serviceIndication        = diameter.Attribute{Code: 704, Vendor: tgpp, Mandatory: true}
	subsReqType              = diameter.Attribute{Code: 705, Vendor: tgpp, Mandatory: true}
	identitySet              = diameter.Attribute{Code: 708, Vendor: tgpp}
	expiryTime               = diameter.Attribute{Code: 709, Vendor: tgpp}
	sendDataIndication       = diameter.Attribute{Code: 710, Vendor: tgpp}
)

// TS 29.329 §6.2.
var (
	errorUserUnknown      = diameter.Result{Code: 5001, Vendor: tgpp}
	errorTooMuchData      = diameter.Result{Code: 5008, Vendor: tgpp}
	errorNotRecognized    = diameter.Result{Code: 5100, Vendor: tgpp}
	errorNotAllowed       = diameter.Result{Code: 5101, Vendor: tgpp}
	errorCannotBeRead     = diameter.Result{Code: 5102, Vendor: tgpp}
	errorCannotBeModified = diameter.Result{Code: 5103, Vendor: tgpp}
	errorCannotBeNotified = diameter.Result{Code: 5104, Vendor: tgpp}
	errorOutOfSync        = diameter.Result{Code: 5105, Vendor: tgpp}
	errorSubsDataIsAbsent = diameter.Result{Code: 5106, Vendor: tgpp}
)

var sh = diameter.Application{ID: 16777217, Vendor: tgpp, Dictionary: []diameter.Attribute{
	wildcardedPublicIdentity, wildcardedIMPU, userIdentity, userData, dataReference,
	serviceIndication, subsReqType, identitySet, expiryTime, sendDataIndication,
}}

const maxSequence = 65535

func common() diameter.AVPs {
	return diameter.AVPs{
		diameter.VendorSpecificApplicationID.Group(diameter.VendorID.Uint32(tgpp), diameter.AuthApplicationID.Uint32(sh.ID)),
		diameter.AuthSessionState.Uint32(1),
	}
}

func wildcardOf(id *identity) diameter.AVPs {
	switch {
	case id.pattern == nil:
		return nil
	case id.set == nil:
		return diameter.AVPs{wildcardedPublicIdentity.Text(id.uri)}
	}
	return diameter.AVPs{wildcardedIMPU.Text(id.uri)}
}

// The documents are those of TS 29.328 annex D.

// nest puts XML inside the elements of a path such as A/B.
func nest(path, inner string) string {
	name, rest, deeper := strings.Cut(path, "/")
	if deeper {
		inner = nest(rest, inner)
	}
	return "<" + name + ">" + inner + "</" + name + ">"
}

func leaf[T string | int](path string, value T) string {
	var text strings.Builder
	_ = xml.EscapeText(&text, fmt.Append(nil, value)) // a builder takes everything
	return nest(path, text.String())
}

func shData(path, inner string) string { return xml.Header + nest("Sh-Data/"+path, inner) }

func repositoryXML(indication string, sequence int, serviceData *string) string {
	inner := leaf("ServiceIndication", indication) + leaf("SequenceNumber", sequence)
	if serviceData != nil {
		inner += nest("ServiceData", *serviceData)
	}
	return shData("RepositoryData", inner)
}

func deletedXML(id *identity) string {
	return shData("Extension/Extension/DeletedIdentities",
		leaf("IMSPublicIdentity", id.uri)+leaf("Extension/IdentityType", id.identityType()))
}

// setXML gives a PSI back as it was asked for (TS 29.328 §7.6.2).
func (h *HSS) setXML(id *identity, asked string) string {
	var inner strings.Builder
	place := "PublicIdentifiers"
	if h.config.SetInExtension {
		place = "Extension/ImplicitIdentities"
	}
	if id.set == nil {
		extension := leaf("IdentityType", id.identityType())
		if id.pattern != nil {
			extension += leaf("WildcardedPSI", id.uri)
		}
		return shData(place, leaf("IMSPublicIdentity", asked)+nest("Extension", extension))
	}
	for _, member := range id.set.members {
		uri := leaf("IMSPublicIdentity", member.uri)
		if h.config.SetInExtension {
			uri = nest("EnhancedIMSPublicIdentifiers", uri+leaf("IdentityType", member.identityType()))
		}
		inner.WriteString(uri)
	}
	if h.config.SetInExtension {
		place += "/Extension/Extension/Extension/Extension"
	}
	return shData(place, inner.String())
}

// updateDocument is the User-Data of a PUR. The service data is kept as it was
// written, so it must declare its own namespaces.
type updateDocument struct {
	XMLName        xml.Name `xml:"Sh-Data"`
	RepositoryData []struct {
		ServiceIndication string
		SequenceNumber    *uint16
		ServiceData       *struct {
			XML string `xml:",innerxml"`
		}
	}
}
