package dialog_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/dialog"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/txn"
)

const ourTag txn.Token = 0xab

var peer = parser.NewFlow(parser.UDP, netip.MustParseAddrPort("192.0.2.2:40000"))

func parse(t *testing.T, lines ...string) *parser.Message {
	t.Helper()
	m := new(parser.Message)
	if err := m.Parse([]byte(strings.Join(lines, "\r\n") + "\r\nVia: SIP/2.0/UDP 192.0.2.2:5062\r\nCall-ID: c\r\n\r\n")); err != nil {
		t.Fatal(err)
	}
	return m
}

func request(t *testing.T, method string, seq int, headers ...string) *parser.Message {
	t.Helper()
	start := []string{method + " sip:b@b SIP/2.0", fmt.Sprintf("CSeq: %d %s", seq, method), "From: A <sip:a@a>;tag=a;x", "To: <sip:b@b>"}
	return parse(t, append(start, headers...)...)
}

func response(t *testing.T, tag string, headers ...string) *parser.Message {
	t.Helper()
	return parse(t, append([]string{"SIP/2.0 200 OK", "CSeq: 5 INVITE", "From: <sip:a@a>;tag=ab", "To: <sip:b@b>;tag=" + tag}, headers...)...)
}

// expectNext checks the next request of a dialog, as "URI via next hop" and then its header lines.
func expectNext(t *testing.T, table *dialog.Table, id dialog.ID, want ...string) {
	t.Helper()
	req := txn.Request{Method: parser.INFO}
	table.Prepare(id, &req, table.NextSeq(id))
	if got := fmt.Sprintf("%s via %s\r\n%s", req.URI, req.NextHop, req.Headers); got != strings.Join(want, "\r\n")+"\r\n" {
		t.Errorf("got\n%s\nwant\n%s", got, strings.Join(want, "\n"))
	}
}

func TestRequestsOfAnAcceptedDialog(t *testing.T) {
	type lines = []string
	const contact = "Contact: <sip:a@ua>"
	for name, c := range map[string]struct {
		headers lines
		start   string
		routes  lines
	}{
		"direct":         {lines{contact}, "sip:a@ua via sip:a@ua", nil},
		"no Contact":     {nil, "sip:192.0.2.2:5062 via sip:192.0.2.2:5062", nil},
		"URI headers":    {lines{"m: <sip:a@ua;p?h=v>;q=1"}, "sip:a@ua;p via sip:a@ua;p", nil},
		"lr on a header": {lines{contact, "Record-Route: sip:p1;lr"}, "sip:a@ua via sip:p1", lines{"Route: sip:p1;lr"}},
		"loose": {
			lines{contact, `Record-Route: "a,b" <sip:p1;lr>;x, <sip:p2>`, "Record-Route: bad", "Record-Route: <sip:p3;lr>"},
			"sip:a@ua via sip:p1;lr", lines{`Route: "a,b" <sip:p1;lr>;x`, "Route: <sip:p2>", "Route: <sip:p3;lr>"},
		},
		"strict": {lines{contact, "Record-Route: <sip:p1?h=v>, <sip:p2;lr>"}, "sip:p1 via sip:p1?h=v", lines{"Route: <sip:p2;lr>", "Route: <sip:a@ua>"}},
	} {
		t.Run(name, func(t *testing.T) {
			var table dialog.Table
			req := request(t, "INVITE", 5, c.headers...)
			id := table.Accept(req, peer, ourTag, 1)
			clear(req.Bytes()) // the table has its own copy
			want := lines{c.start, "Call-ID: c", "CSeq: 1 INFO", "From: <sip:b@b>;tag=00000000000000ab", "To: A <sip:a@a>;x;tag=a"}
			expectNext(t, &table, id, append(want, c.routes...)...)
		})
	}
}

func TestOpenedDialogAndItsFork(t *testing.T) {
	const from = "From: A <sip:a@a>;x;tag=00000000000000ab"
	var table dialog.Table
	callID, tag := []byte("far"), ourTag.Append(nil)
	id := table.Open(request(t, "INVITE", 1, "Route: <sip:out;lr>"), dialog.Opening{CallID: callID, Tag: ourTag, Seq: 5, Owner: 1})
	if table.Find(callID, tag, nil) != 0 || table.FindAny(callID, ourTag) != id {
		t.Error("only FindAny should find a dialog that is not established")
	}
	expectNext(t, &table, id, "sip:b@b via sip:out;lr", "Call-ID: far", "CSeq: 6 INFO", from, "To: <sip:b@b>", "Route: <sip:out;lr>")

	table.Establish(id, response(t, "one", "Contact: <sip:one>", "Record-Route: <sip:p2;lr>, <sip:p1;lr>"), peer)
	table.Receive(id, request(t, "UPDATE", 900), peer)
	fork := table.Fork(id, 0, 2)
	table.Establish(fork, response(t, "two"), peer)
	table.Retarget(id, nil)
	expectNext(t, &table, id, "sip:one via sip:p1;lr", "Call-ID: far", "CSeq: 7 INFO", from, "To: <sip:b@b>;tag=one", "Route: <sip:p1;lr>", "Route: <sip:p2;lr>")
	expectNext(t, &table, fork, "sip:192.0.2.2:40000 via sip:192.0.2.2:40000", "Call-ID: far", "CSeq: 6 INFO", from, "To: <sip:b@b>;tag=two")
	if table.Find(callID, tag, []byte("TWO")) != fork || table.Owner(fork) != 2 || !table.Receive(fork, request(t, "BYE", 0), peer) {
		t.Error("the fork needs its own tag, owner and sequence")
	}

	table.Retarget(id, []byte("sip:moved"))
	table.Establish(id, response(t, "one"), peer) // a 2xx with no Contact keeps the target
	expectNext(t, &table, id, "sip:moved via sip:moved", "Call-ID: far", "CSeq: 8 INFO", from, "To: <sip:b@b>;tag=one")
}

func TestOrderOfRequests(t *testing.T) {
	for script, want := range map[string]bool{
		"INFO 6": true, "INFO 900": true, "INFO 5": false, "INFO 7 INFO 6": false, "INFO 7 INFO 1 INFO 6": false,
		"BYE 5": true, "BYE 4": false, "INFO 7 BYE 6": false, "NOTIFY 7 BYE 6": true, "NOTIFY 8 BYE 6 NOTIFY 7": false,
	} {
		var table dialog.Table
		id, inOrder := table.Accept(request(t, "INVITE", 5), peer, ourTag, 1), false
		var method string
		var seq int
		for steps := strings.NewReader(script); steps.Len() > 0; inOrder = table.Receive(id, request(t, method, seq), peer) {
			_, _ = fmt.Fscan(steps, &method, &seq)
		}
		if inOrder != want {
			t.Errorf("INVITE 5 %s: the last is in order: %v, want %v", script, inOrder, want)
		}
	}
}

func TestSecureDialog(t *testing.T) {
	for _, c := range []struct {
		uri       string
		transport parser.Transport
		want      bool
	}{{"sips:b@b", parser.TLS, true}, {"sips:b@b", parser.TCP, false}, {"sip:b@b", parser.TLS, false}} {
		var table dialog.Table
		invite, req := request(t, "INVITE", 1), txn.Request{Method: parser.BYE}
		if err := invite.SetURI([]byte(c.uri)); err != nil {
			t.Fatal(err)
		}
		table.Prepare(table.Accept(invite, parser.NewFlow(c.transport, peer.Addr()), ourTag, 1), &req, 1)
		if req.Secure != c.want {
			t.Errorf("%s over %v: secure is %v", c.uri, c.transport, req.Secure)
		}
	}
}

func TestTableAgainstAMap(t *testing.T) {
	type key struct {
		callID, remote string
		local          txn.Token
	}
	var table dialog.Table
	model, random, req := map[key]dialog.ID{}, rand.New(rand.NewPCG(1, 2)), request(t, "INVITE", 1)
	for step := range 20_000 {
		// Keys share each of their parts, and tags share the half that is hashed.
		k := key{strings.Repeat("c", 1+random.IntN(6)), strings.Repeat("c", random.IntN(6)), txn.Token(random.Uint64N(3)<<32 | 1 + random.Uint64N(20))}
		id := table.Find([]byte(k.callID), k.local.Append(nil), []byte(k.remote))
		if id != model[k] || table.Len() != len(model) {
			t.Fatalf("step %d: %+v finds %#x among %d, want %#x among %d", step, k, id, table.Len(), model[k], len(model))
		}
		if table.Close(id); id != 0 {
			delete(model, k)
			continue
		}
		req.CallID, req.From.Tag = []byte(k.callID), []byte(k.remote)
		model[k] = table.Accept(req, peer, k.local, 1)
	}
	for _, id := range model {
		table.Close(id)
	}
	if table.Len() != 0 || table.Size() != 0 {
		t.Errorf("%d dialogs and %d bytes are left", table.Len(), table.Size())
	}
}
