package diameter

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/fiorix/go-diameter/v4/diam"
)

// Handler serves a command. The requests of one connection are handed over one
// at a time, in order; a handler with slow work answers later, from any goroutine.
type Handler func(*Incoming)

// service is our side of an application.
type service struct {
	Application
	handlers          map[Command]Handler
	received, refused atomic.Uint64
}

// Incoming is a request from a peer.
type Incoming struct {
	*Message
	conn    *conn
	handler Handler
}

// Answer answers the request. It adds Session-Id, Origin-Host, Origin-Realm and
// Proxy-Info, and the E flag for a protocol error (RFC 6733 §6.2).
func (r *Incoming) Answer(result Result, avps ...AVP) {
	var flags uint8
	if result.IsProtocolError() {
		flags = diam.ErrorFlag
	}
	r.conn.answer(r.Message, flags, result, avps)
}

func (c *conn) encodeAnswer(request *Message, flags uint8, result Result, avps AVPs) ([]byte, error) {
	header := request.header
	header.CommandFlags = header.CommandFlags&diam.ProxiableFlag | flags
	var first AVPs
	if id := request.Text(SessionID); id != "" {
		first = AVPs{SessionID.Text(id)}
	}
	return encode(header, append(first, result.avp()), c.local.origin, avps, slices.Collect(request.All(proxyInfo)))
}

func (c *conn) answer(request *Message, flags uint8, result Result, avps AVPs) {
	wire, err := c.encodeAnswer(request, flags, result, avps)
	if err != nil {
		wire, err = c.encodeAnswer(request, diam.ErrorFlag, UnableToComply, AVPs{ErrorMessage.Text(err.Error())})
	}
	if err != nil {
		return // what must be copied from the request is itself too large
	}
	select {
	case c.urgent <- wire:
	case <-c.life.Done():
	}
}

// refusal is why a request does not reach a handler.
type refusal struct {
	result Result
	detail AVPs
}

func refuse(result Result, why string, more ...AVP) *refusal {
	return &refusal{result, append(AVPs{ErrorMessage.Text(why)}, more...)}
}

func (c *conn) receiveRequest(m *Message) {
	service := c.services[m.header.ApplicationID]
	if service != nil {
		service.received.Add(1)
	}
	refused := checkForm(m)
	switch {
	case refused != nil:
	case m.header.ApplicationID == 0:
		refused = c.serveBase(m)
	case service == nil:
		refused = refuse(applicationUnsupported, "the application is not supported")
	default:
		refused = c.admit(m, service)
	}
	if refused == nil {
		return
	}
	if service != nil {
		service.refused.Add(1)
	}
	c.log.Debug("Diameter request refused", "command", m.command(), "result", refused.result, "cause", refused.detail.Text(ErrorMessage))
	// With the E flag, an answer need not have its command's own form (RFC 6733 §7.1.5, §7.2).
	c.answer(m, diam.ErrorFlag, refused.result, refused.detail)
}

func checkForm(m *Message) *refusal {
	switch {
	case m.has(diam.ErrorFlag):
		return refuse(invalidHeaderBits, "a request has the E flag")
	case errors.Is(m.fault, ErrTooLarge):
		return refuse(UnableToComply, m.fault.Error())
	case m.fault != nil:
		return refuse(invalidAVPLength, m.fault.Error())
	}
	return nil
}

func (c *conn) serveBase(m *Message) *refusal {
	switch m.command() {
	case capabilitiesExchange: // allowed on an open connection (RFC 6733 §5.6)
		c.answer(m, 0, Success, c.ownCapabilities())
	case deviceWatchdog:
		c.answer(m, 0, Success, AVPs{originStateID.Uint32(c.local.started)})
	case disconnectPeer:
		cause, _ := m.Uint32(disconnectCause)
		offer(c.goodbye, cause)
		c.answer(m, 0, Success, nil)
	default:
		return refuse(commandUnsupported, "the command is not supported")
	}
	return nil
}

// admit queues a request for its handler, if it is for us (RFC 6733 §6.1.4).
func (c *conn) admit(m *Message, s *service) *refusal {
	handler := s.handlers[m.command()]
	host, realm := m.Text(DestinationHost), m.Text(DestinationRealm)
	switch {
	case host != "" && !strings.EqualFold(host, c.local.Host):
		return refuse(UnableToDeliver, "this host is "+c.local.Host)
	case host == "" && realm != "" && !strings.EqualFold(realm, c.local.Realm):
		return refuse(realmNotServed, "this realm is "+c.local.Realm)
	case handler == nil:
		return refuse(commandUnsupported, "the command is not supported")
	}
	if v, found := s.unsupported(m.AVPs); found {
		return refuse(avpUnsupported, "a mandatory AVP is not supported", FailedAVP.Group(v))
	}
	size := int64(m.header.MessageLength)
	if c.incomingBytes.Add(size) > maxIncomingBytes || !offer(c.incoming, &Incoming{m, c, handler}) {
		c.incomingBytes.Add(-size)
		return refuse(TooBusy, "too many requests are waiting")
	}
	return nil
}

// handle also serves what had arrived when the connection ended: a notification is no less true for that.
func (c *conn) handle() {
	for r := range c.incoming {
		c.incomingBytes.Add(-int64(r.header.MessageLength))
		r.handler(r)
	}
}
