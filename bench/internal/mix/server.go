package mix

import (
	"net"
	"slices"
	"strconv"

	"github.com/emiago/sipgo/sip"
)

const calleeTag = "callee"

// A server is a request of the node's (RFC 3261 §17.2).
type server struct {
	leg     *leg
	request *sip.Request // until the final response
	seq     uint32
	conn    net.Conn

	last         outgoing
	status       int // the final one, or 0
	acknowledged bool
}

func (l *leg) onRequest(request *sip.Request, from net.Conn) {
	id, seq := transaction{request.Method, branch(request)}, request.CSeq().SeqNo
	if request.IsAck() {
		if i := slices.IndexFunc(l.invites, func(s *server) bool { return s.seq == seq && s.status != 0 }); i >= 0 {
			l.invites[i].acknowledged = true
		} else {
			l.call.failf("the %v got an ACK of nothing", l)
		}
		return
	}
	if s := l.servers[id]; s != nil {
		l.send(s.last)
		return
	}
	s := &server{leg: l, request: request, seq: seq, conn: from}
	l.servers[id] = s
	if request.IsCancel() {
		s.respond(sip.StatusOK)
		if invite := l.servers[transaction{sip.INVITE, id.branch}]; invite != nil {
			invite.respond(sip.StatusRequestTerminated)
		}
		return
	}
	if seq <= l.remoteSeq {
		l.call.failf("the %v got a CSeq that is not above %d", l, l.remoteSeq)
	}
	l.remoteSeq = seq
	switch request.Method {
	case sip.INVITE:
		l.onInvite(s)
		return
	case sip.PRACK:
		l.pracks++
	case sip.BYE:
		l.byes++
	}
	s.respond(sip.StatusOK)
}

// onInvite accepts a re-INVITE, and leaves a new call to its script.
func (l *leg) onInvite(s *server) {
	request := s.request
	l.invites, l.received = append(l.invites, s), string(request.Body())
	if request.Contact() == nil {
		l.call.failf("the %v got an INVITE with no Contact", l)
	} else {
		l.target = request.Contact().Address.String()
	}
	if request.To().Params.Has("tag") {
		s.respond(sip.StatusOK)
		return
	}
	request.To().Params.Add("tag", calleeTag)
	l.local, l.remote = request.To().Value(), request.From().Value()
	if s.conn != nil {
		var err error
		if l.conn, err = l.agent.trunk(); err != nil {
			l.call.failf("%w", err)
		}
	}
	l.call.offers = append(l.call.offers, offer{s, request.Recipient.String()})
	s.respond(sip.StatusTrying)
}

// respond sends a response, unless there has been a final one.
func (s *server) respond(status int, headers ...sip.Header) {
	if s.status != 0 {
		return
	}
	l, invite := s.leg, s.request.IsInvite()
	response := sip.NewResponseFromRequest(s.request, status, "Soak", nil)
	if invite && status > sip.StatusTrying && status < 300 {
		headers = append(headers, sip.NewHeader("Contact", l.contact()))
	}
	if invite && response.IsSuccess() {
		headers = append(headers, sip.NewHeader("Content-Type", "application/sdp"))
		response.SetBody([]byte(l.describe()))
	}
	for _, h := range headers {
		response.AppendHeader(h)
	}
	s.last = outgoing{strconv.Itoa(status), []byte(response.String()), s.conn}
	if !response.IsProvisional() {
		s.status, s.request = status, nil
	}
	switch {
	case response.GetHeader("RSeq") != nil:
		l.insist(s.last, func() bool { return l.pracks > 0 || s.status != 0 })
	case invite && s.status != 0:
		l.insist(s.last, func() bool { return s.acknowledged })
	default:
		l.send(s.last)
	}
}
