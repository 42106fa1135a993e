package diameter

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"

	"github.com/fiorix/go-diameter/v4/diam/datatype"
)

// capabilities is what a peer said of itself (RFC 6733 §5.3).
type capabilities struct {
	Identity
	applications []uint32
}

func readCapabilities(m *Message) capabilities {
	peer := capabilities{Identity: m.Origin()}
	collect := func(list AVPs) {
		for _, v := range list {
			if AuthApplicationID.names(v) || AcctApplicationID.names(v) {
				if id, ok := (AVPs{v}).Uint32(Attribute{Code: v.Code}); ok {
					peer.applications = append(peer.applications, id)
				}
			}
		}
	}
	collect(m.AVPs)
	for group := range m.All(VendorSpecificApplicationID) {
		collect(group.Members())
	}
	return peer
}

func (p *capabilities) isRelay() bool { return slices.Contains(p.applications, relayApplication) }

func (p *capabilities) carries(application uint32) bool {
	return p.isRelay() || slices.Contains(p.applications, application)
}

func (p *capabilities) carriesAny(services map[uint32]*service) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(services)), p.carries)
}

// ownCapabilities returns what follows Origin-Realm in a CER or CEA.
func (c *conn) ownCapabilities() AVPs {
	list := AVPs{
		hostIPAddress.Of(datatype.Address(c.socket.LocalAddr().(*net.TCPAddr).IP)),
		VendorID.Uint32(0), // to be ignored (RFC 6733 §5.3.3)
		productName.Text("Trunkline"),
		originStateID.Uint32(c.local.started),
	}
	vendors := map[uint32]bool{}
	var applications AVPs
	for _, id := range slices.Sorted(maps.Keys(c.services)) {
		application := &c.services[id].Application
		applications = append(applications, application.AVP())
		vendors[application.Vendor] = true
		for _, attribute := range application.Dictionary {
			vendors[attribute.Vendor] = true
		}
	}
	delete(vendors, 0)
	for _, vendor := range slices.Sorted(maps.Keys(vendors)) {
		list = append(list, supportedVendorID.Uint32(vendor))
	}
	return append(list, applications...)
}

// offerCapabilities opens a connection that we made.
func (c *conn) offerCapabilities() error {
	header := c.baseHeader(capabilitiesExchange)
	header.HopByHopID = c.hopByHop.Add(1)
	if err := c.writeNow(encode(header, c.local.origin, c.ownCapabilities())); err != nil {
		return err
	}
	answer, err := readMessage(c.reader)
	switch {
	case err != nil:
		return err
	case answer.isRequest() || answer.command() != capabilitiesExchange || answer.header.HopByHopID != header.HopByHopID:
		return fmt.Errorf("the peer sent command %d in the place of its answer", answer.command())
	case answer.fault != nil:
		return answer.fault
	case !answer.Result().IsSuccess():
		return fmt.Errorf("the peer refused us with %s", answer.Outcome())
	}
	_, err = c.learn(answer)
	return err
}

// answerCapabilities opens a connection that a peer made.
func (c *conn) answerCapabilities(accepted func()) error {
	request, err := readMessage(c.reader)
	switch {
	case err != nil:
		return err
	case !request.isRequest() || request.command() != capabilitiesExchange:
		return fmt.Errorf("the peer began with command %d", request.command())
	case request.fault != nil:
		return request.fault
	}
	result, refusal := c.learn(request)
	if refusal == nil {
		accepted()
	}
	return errors.Join(refusal, c.writeNow(c.encodeAnswer(request, 0, result, c.ownCapabilities())))
}

func (c *conn) learn(m *Message) (Result, error) {
	c.remote = readCapabilities(m)
	switch {
	case CheckName(c.remote.Host) != nil || CheckName(c.remote.Realm) != nil:
		return InvalidAVPValue, fmt.Errorf("the peer's host %.64q or realm %.64q is not a domain name", c.remote.Host, c.remote.Realm)
	case !c.remote.carriesAny(c.services):
		return noCommonApplication, fmt.Errorf("%s has no application in common with us", c.remote.Host)
	}
	return Success, nil
}
