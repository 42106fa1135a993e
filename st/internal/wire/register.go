package wire

import (
	"log/slog"
	"strings"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/registrar"
)

// newRegistrar returns a registrar whose worker runs in virtual time.
func (l *Lab) newRegistrar() *registrar.Registrar {
	return registrar.New(registrar.Host{
		Queue: func(job func()) { l.After(l.WorkerDelay, job) },
		Poll: func(model *parser.Message, done func(*parser.Message)) {
			l.OnShard(parser.AffinityOf(model.CallID).Shard(len(l.Engines)), func(e *b2bua.Engine) { e.Poll(l.Now(), model, done) })
		},
		Wake: l.Wake,
		Log:  slog.New(slog.DiscardHandler),
	})
}

// Recoveries returns how many recoveries of registrations have had the result.
func (l *Lab) Recoveries(result string) uint64 { return l.workers.Registrar.Recoveries()[result] }

// Embedded returns a PBX's REGISTER, or a response to it, as an S-CSCF passes it on.
func Embedded(start, identity string, extras ...string) string {
	return compose(start, []string{
		"Via: SIP/2.0/UDP 192.0.2.30;branch=z9hG4bKpbx", "From: <" + identity + ">;tag=pbx", "To: <" + identity + ">",
		"Call-ID: pbx@192.0.2.30", "CSeq: 2 REGISTER",
	}, extras)
}

// Multipart returns the extras for a body of SIP messages, with service information before them.
func Multipart(messages ...string) []string {
	var body strings.Builder
	body.WriteString("--b\r\nContent-Type: application/3gpp-ims+xml\r\n\r\n<ims-3gpp version=\"1\"><service-info>trunk</service-info></ims-3gpp>\r\n")
	for _, m := range messages {
		body.WriteString("--b\r\nContent-Type: message/sip\r\n\r\n" + m + "\r\n")
	}
	return []string{"Content-Type: multipart/mixed;boundary=b", body.String() + "--b--\r\n"}
}
