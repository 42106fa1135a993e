//go:build interop

package interop

import (
	"bufio"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

// recordType is an Accounting-Record-Type (RFC 6733 §9.8.1).
type recordType datatype.Enumerated

const (
	eventRecord recordType = iota + 1
	startRecord
	interimRecord
	stopRecord
)

func (r recordType) String() string { return [...]string{"?", "Event", "Start", "Interim", "Stop"}[r] }

// A charge is an Accounting-Request.
type charge struct {
	Host, Session string
	Type          recordType
	Number        uint32
	Cause         int32
	Repeated      bool // the T flag
}

// A ledger is a CDF that reads with go-diameter and keeps every request, so
// that a second Stop cannot pass for a duplicate of the first.
type ledger struct {
	addr netip.AddrPort

	mu      sync.Mutex
	charges map[string][]charge // by the caller's Call-ID
}

func startLedger(t *testing.T) *ledger {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	l := &ledger{addr: listener.Addr().(*net.TCPAddr).AddrPort(), charges: map[string][]charge{}}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go l.serve(conn)
		}
	}()
	return l
}

func (l *ledger) serve(conn net.Conn) {
	defer conn.Close()
	for reader := bufio.NewReader(conn); ; {
		request, err := diam.ReadMessage(reader, dict.Default)
		if err != nil {
			return
		}
		answer := request.Answer(diam.Success)
		answer.Header.CommandFlags &^= diam.RetransmittedFlag
		add := func(code uint32, data datatype.Type) { answer.AddAVP(diam.NewAVP(code, avp.Mbit, 0, data)) }
		add(avp.OriginHost, datatype.DiameterIdentity("cdf.ims.example"))
		add(avp.OriginRealm, datatype.DiameterIdentity("ims.example"))
		switch request.Header.CommandCode {
		case diam.CapabilitiesExchange:
			add(avp.HostIPAddress, datatype.Address(l.addr.Addr().AsSlice()))
			add(avp.VendorID, datatype.Unsigned32(0))
			add(avp.ProductName, datatype.UTF8String("ledger"))
			add(avp.AcctApplicationID, datatype.Unsigned32(diam.BASE_ACCOUNTING_APP_ID))
		case diam.Accounting:
			c := l.enter(request)
			answer.InsertAVP(diam.NewAVP(avp.SessionID, avp.Mbit, 0, datatype.UTF8String(c.Session)))
			add(avp.AccountingRecordType, datatype.Enumerated(c.Type))
			add(avp.AccountingRecordNumber, datatype.Unsigned32(c.Number))
		}
		if _, err := answer.WriteTo(conn); err != nil {
			return
		}
	}
}

func (l *ledger) enter(request *diam.Message) charge {
	ims := members(members(request.AVP, avp.ServiceInformation), avp.IMSInformation)
	c := charge{
		Host:     string(avpData[datatype.DiameterIdentity](request.AVP, avp.OriginHost)),
		Session:  string(avpData[datatype.UTF8String](request.AVP, avp.SessionID)),
		Type:     recordType(avpData[datatype.Enumerated](request.AVP, avp.AccountingRecordType)),
		Number:   uint32(avpData[datatype.Unsigned32](request.AVP, avp.AccountingRecordNumber)),
		Cause:    int32(avpData[datatype.Integer32](ims, avp.CauseCode)),
		Repeated: request.Header.CommandFlags&diam.RetransmittedFlag != 0,
	}
	callID := string(avpData[datatype.UTF8String](ims, avp.UserSessionID))
	l.mu.Lock()
	defer l.mu.Unlock()
	l.charges[callID] = append(l.charges[callID], c)
	return c
}

func avpData[T datatype.Type](avps []*diam.AVP, code uint32) (data T) {
	if i := slices.IndexFunc(avps, func(a *diam.AVP) bool { return a.Code == code }); i >= 0 {
		data, _ = avps[i].Data.(T)
	}
	return data
}

// members opens a 3GPP group, which go-diameter knows only under the application of Ro.
func members(avps []*diam.AVP, code uint32) []*diam.AVP {
	if group := avpData[*diam.GroupedAVP](avps, code); group != nil {
		return group.AVP
	}
	group, err := diam.DecodeGrouped(datatype.Grouped(avpData[datatype.Unknown](avps, code)), diam.CHARGING_CONTROL_APP_ID, dict.Default)
	if err != nil {
		return nil
	}
	return group.AVP
}

// of returns the requests for a call, but for the Events of attempts that failed.
func (l *ledger) of(callID string) []charge {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.charges[callID]), func(c charge) bool { return c.Type == eventRecord })
}

// chargedOnce requires one session of one Start, any Interims and one normal
// Stop, in rising numbers. A node may repeat its own record, with the T flag.
func (l *ledger) chargedOnce(callID string) error {
	all := l.of(callID)
	fault := func(what string) error { return fmt.Errorf("%s has %s: %+v", callID, what, all) }
	var records []charge
	for _, c := range all {
		repeated := c.Repeated
		c.Repeated = false
		if !repeated || !slices.Contains(records, c) {
			records = append(records, c)
		}
	}
	slices.SortStableFunc(records, func(a, b charge) int { return int(a.Number) - int(b.Number) })
	last := len(records) - 1
	if last < 1 || records[0].Type != startRecord || records[last].Type != stopRecord {
		return fault("no Start first and Stop last")
	}
	for i := 1; i <= last; i++ {
		switch c := records[i]; {
		case c.Session != records[0].Session:
			return fault("two Session-Ids")
		case c.Number == records[i-1].Number:
			return fault("two records with one number")
		case i < last && c.Type != interimRecord:
			return fault("a second " + c.Type.String())
		case c.Cause != 0:
			return fault("an abnormal end")
		}
	}
	return nil
}
