// Package cdf is a charging data function that reads with go-diameter. It
// keeps a few bytes of every request, so that each call's can be audited.
package cdf

import (
	"bufio"
	"context"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

const lastGasp = 300 * time.Millisecond

// Serve takes requests at addr until stop is called, which acts as a crash would:
// it takes the last requests without answering them, and drops every connection.
func (l *Ledger) Serve(addr netip.AddrPort) (stop func(), err error) {
	listener, err := net.Listen("tcp", addr.String())
	if err != nil {
		return nil, err
	}
	up, crash := context.WithCancel(context.Background())
	var mute atomic.Bool
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			context.AfterFunc(up, func() { _ = conn.Close() })
			go l.converse(conn, addr.Addr(), &mute)
		}
	}()
	return func() {
		_ = listener.Close()
		mute.Store(true)
		time.Sleep(lastGasp)
		crash()
	}, nil
}

func (l *Ledger) converse(conn net.Conn, self netip.Addr, mute *atomic.Bool) {
	defer conn.Close()
	reader := bufio.NewReader(conn)
	for request, err := diam.ReadMessage(reader, dict.Default); err == nil; request, err = diam.ReadMessage(reader, dict.Default) {
		if answer := l.answer(request, self); !mute.Load() {
			_, _ = answer.WriteTo(conn) // the next read fails too
		}
	}
}

func (l *Ledger) answer(request *diam.Message, self netip.Addr) *diam.Message {
	answer := request.Answer(diam.Success)
	answer.Header.CommandFlags &^= diam.RetransmittedFlag
	fields := map[uint32]datatype.Type{
		avp.OriginHost:        datatype.DiameterIdentity("cdf.ims.example"),
		avp.OriginRealm:       datatype.DiameterIdentity("ims.example"),
		avp.AcctApplicationID: datatype.Unsigned32(diam.BASE_ACCOUNTING_APP_ID),
	}
	if request.Header.CommandCode == diam.CapabilitiesExchange {
		fields[avp.HostIPAddress] = datatype.Address(self.AsSlice())
		fields[avp.VendorID], fields[avp.ProductName] = datatype.Unsigned32(0), datatype.UTF8String("ledger")
	}
	if request.Header.CommandCode == diam.Accounting {
		session := value[datatype.UTF8String](request.AVP, avp.SessionID)
		kind := value[datatype.Enumerated](request.AVP, avp.AccountingRecordType)
		number := value[datatype.Unsigned32](request.AVP, avp.AccountingRecordNumber)
		ims := group(group(request.AVP, avp.ServiceInformation), avp.IMSInformation)
		l.enter(string(value[datatype.UTF8String](ims, avp.UserSessionID)), newRecord(string(session), recordType(kind), uint32(number)),
			request.Header.CommandFlags&diam.RetransmittedFlag != 0)
		answer.InsertAVP(diam.NewAVP(avp.SessionID, avp.Mbit, 0, session))
		fields[avp.AccountingRecordType], fields[avp.AccountingRecordNumber] = kind, number
	}
	for code, data := range fields {
		answer.AddAVP(diam.NewAVP(code, avp.Mbit, 0, data))
	}
	return answer
}

func value[T datatype.Type](avps []*diam.AVP, code uint32) (data T) {
	if i := slices.IndexFunc(avps, func(a *diam.AVP) bool { return a.Code == code }); i >= 0 {
		data, _ = avps[i].Data.(T)
	}
	return data
}

// group opens a 3GPP group, which go-diameter knows only under the application of Ro.
func group(avps []*diam.AVP, code uint32) []*diam.AVP {
	opened := value[*diam.GroupedAVP](avps, code)
	if opened == nil {
		opened, _ = diam.DecodeGrouped(datatype.Grouped(value[datatype.Unknown](avps, code)), diam.CHARGING_CONTROL_APP_ID, dict.Default)
	}
	if opened == nil {
		return nil
	}
	return opened.AVP
}
