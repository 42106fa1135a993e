package fuzz

import (
	"bytes"
	"regexp"

	"github.com/emiago/sipgo/sip"

	"github.com/trunkline-sip/trunkline/parser"
)

// sipgo misreads some legal forms, such as space around separators, quoted
// parameters and reserved characters in a user part. Parts are compared only
// where they have none.
var (
	plainURI     = regexp.MustCompile(`^sips?:([\w+.%-]+@)?[\w.-]+(:\d+)?(;[\w-]+(=[\w.-]+)?)*$`)
	plainAddress = regexp.MustCompile(`^("[\w ]*" ?|[\w ]*)<[^<>]*>(;[a-z]+=[\w.-]+)*$`)
	plainVia     = regexp.MustCompile(`^SIP/2\.0/\w+ [\w.-]+(:\d+)?(;[a-z]+(=[\w.-]+)?)*$`)
)

// checkAgainstSipgo has sipgo read the text that m was written as.
func checkAgainstSipgo(m *parser.Message, written []byte) {
	theirs, err := sip.ParseMessage(written)
	if err != nil {
		return
	}
	mustEqual("the body", m.Body, theirs.Body())
	switch theirs := theirs.(type) {
	case *sip.Request:
		must(m.IsRequest() && parser.EqualFold(m.MethodName, theirs.Method), "sipgo has the method %q", theirs.Method)
		compareURI(&m.URI, theirs.Recipient)
	case *sip.Response:
		must(int(m.Status) == theirs.StatusCode, "the status is %d, and sipgo's %d", m.Status, theirs.StatusCode)
	}
	if id := theirs.CallID(); id != nil {
		mustEqual("Call-ID", m.CallID, id.Value())
	}
	if cseq := theirs.CSeq(); cseq != nil {
		must(m.CSeq == cseq.SeqNo, "CSeq is %d, and sipgo's %d", m.CSeq, cseq.SeqNo)
	}
	if from := theirs.From(); from != nil {
		compareAddress(&m.From, from.Address, from.Params)
	}
	if to := theirs.To(); to != nil {
		compareAddress(&m.To, to.Address, to.Params)
	}
	if via := theirs.Via(); via != nil && plainVia.Match(m.Get(parser.HeaderVia)) {
		mustEqual("Via's host", m.Via.Host, via.Host)
		must(int(m.Via.Port) == via.Port, "Via's port is %d, and sipgo's %d", m.Via.Port, via.Port)
		compareParam("branch", m.Via.Branch, m.Via.Params, via.Params)
	}
}

func compareURI(ours *parser.URI, theirs sip.Uri) {
	if plainURI.Match(ours.Text) {
		mustEqual("the user", ours.User, theirs.User)
		mustEqual("the host", ours.Host, theirs.Host)
		must(int(ours.Port) == theirs.Port, "the port is %d, and sipgo's %d", ours.Port, theirs.Port)
	}
}

func compareAddress(ours *parser.Address, uri sip.Uri, params sip.HeaderParams) {
	if plainAddress.Match(ours.Text) && !bytes.Contains(ours.Text, []byte(" >")) && plainURI.Match(ours.URI.Text) {
		compareURI(&ours.URI, uri)
		compareParam("tag", ours.Tag, ours.Params, params)
	}
}

func compareParam(name string, value []byte, ours parser.Params, theirs sip.HeaderParams) {
	if bytes.Count(ours, []byte(";"+name)) <= 1 { // of two, sipgo takes the last
		want, _ := theirs.Get(name)
		mustEqual(name, value, want)
	}
}
