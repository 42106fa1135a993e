package recorder

import (
	"bytes"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"

	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/recordfile"
	"github.com/trunkline-sip/trunkline/st/internal/rf"
)

// callFiles get one record for each leg, when it ends.
type callFiles struct {
	writer                *recordfile.CallWriter
	staged, written, lost atomic.Uint64
	trouble               trouble
}

func openCallFiles(settings config.CallFiles, dataDir string) (*callFiles, error) {
	writer, err := recordfile.OpenCalls(settings.In(dataDir), recordfile.Format(settings.Format), settings.Options())
	if err != nil {
		return nil, err
	}
	return &callFiles{writer: writer}, nil
}

func (f *callFiles) stage(r *charging.Record, sessionID string) {
	text := func(tag, otherwise charging.Tag) string {
		if found := r.Texts.Get(tag); found != nil || otherwise == 0 {
			return string(found)
		}
		return string(r.Texts.Get(otherwise))
	}
	call := recordfile.Call{
		ID: sessionID, ICID: text(charging.ICID, 0), PBX: text(charging.PBX, 0), Case: r.Role.String(),
		Calling: text(charging.Caller, charging.From), Called: string(r.Destination()),
		CallID: text(charging.CallID, 0), OutgoingCallID: text(charging.OutgoingCallID, 0),
		Invited: r.Requested.Time(), Answered: r.Answered.Time(), Ended: r.At.Time(),
		Status: int(r.Status), EndReason: text(charging.Refusal, charging.Reason),
		Carrier: text(charging.Carrier, 0), Diversions: int(r.Diversions), DivertedBy: string(r.DivertedBy()),
		Emergency: r.Marks.Has(charging.Emergency), Media: r.Texts.Strings(charging.Media),
	}
	if dialled := r.Texts.Get(charging.Dialled); !bytes.Equal(dialled, r.Destination()) {
		call.Requested = string(dialled)
	}
	if f.writer.Write(&call) != nil {
		f.lost.Add(1)
	} else {
		f.staged.Add(1)
	}
}

func (f *callFiles) write() {
	staged := f.staged.Load()
	err := f.writer.Sync()
	if f.trouble.set(err); err == nil {
		f.written.Store(staged)
	}
}

// captureFiles get the captures of malicious calls when there is no details server.
type captureFiles struct {
	inbox
	encoder  *rf.Encoder
	files    acrFiles
	buffered uint64
	written  atomic.Uint64
	trouble  trouble
}

func (f *captureFiles) write() {
	var message []byte
	var failure error
	for entry := range f.taken.entries() {
		record, err := charging.Decode(entry)
		if err == nil {
			message = f.encoder.AppendMessage(message[:0], &record)
			err = f.files.write(message)
		}
		if err != nil {
			failure = err
			f.lost.Add(1)
		} else {
			f.buffered++
		}
	}
	if err := f.files.sync(); err != nil {
		failure = err
	} else {
		f.written.Store(f.buffered)
	}
	if failure != nil || f.files.isOpen() {
		f.trouble.set(failure)
	}
}

// acrFiles make their directory only once there is something to put in it.
type acrFiles struct {
	dir  string
	open func() (*recordfile.ACRWriter, error)

	mu     sync.Mutex
	writer *recordfile.ACRWriter
}

// prepare opens a directory that exists at once, to publish any file that a crash left open.
func (f *acrFiles) prepare(dir string, cfg *config.Node, options recordfile.Options) (err error) {
	node, notAnAddress := netip.ParseAddr(string(cfg.SIP.Advertise.Host))
	if notAnAddress != nil {
		node = cfg.SIP.Listen[0].Addr.Addr()
	}
	f.dir = dir
	f.open = func() (*recordfile.ACRWriter, error) { return recordfile.OpenACRs(dir, node, options) }
	if _, absent := os.Stat(dir); !os.IsNotExist(absent) {
		f.writer, err = f.open()
	}
	return err
}

func (f *acrFiles) write(message []byte) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.writer == nil {
		if f.writer, err = f.open(); err != nil {
			return err
		}
	}
	return f.writer.Write(message)
}

func (f *acrFiles) opened() *recordfile.ACRWriter {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.writer
}

func (f *acrFiles) isOpen() bool { return f.opened() != nil }

func (f *acrFiles) sync() error {
	if writer := f.opened(); writer != nil {
		return writer.Sync()
	}
	return nil
}

func (f *acrFiles) close() error {
	if writer := f.opened(); writer != nil {
		return writer.Close()
	}
	return nil
}
