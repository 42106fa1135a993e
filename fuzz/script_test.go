package fuzz

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

var scripts = flag.Int("scripts", 300, "how many random scripts to run")

// Changing whole steps of a seed reaches states that changing bytes is slow to.
func TestRandomScripts(t *testing.T) {
	all := corpus(t)
	var seeds [][]string
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if script, found := bytes.CutPrefix(all[name], []byte("e")); found {
			seeds = append(seeds, strings.Split(string(script), "\n"))
		}
	}
	for seed := range *scripts {
		r := rand.New(rand.NewPCG(uint64(seed), 0))
		steps := slices.Concat(seeds[r.IntN(len(seeds))], seeds[r.IntN(len(seeds))])
		for range 1 + r.IntN(20) {
			at := r.IntN(len(steps))
			steps = slices.Replace(steps, at, at+r.IntN(3)/2, randomStep(r))
		}
		script := strings.Join(steps, "\n")
		if failure := failureOf([]byte(script)); failure != nil {
			t.Fatalf("the script %q: %v", script, failure)
		}
	}
}

func failureOf(script []byte) (failure any) {
	defer func() { failure = recover() }()
	checkEngine(script)
	return nil
}

func randomStep(r *rand.Rand) string {
	one := func(letters string) byte { return letters[r.IntN(len(letters))] }
	const recent = "0000111223456"
	step := []byte{one("NRRRRRRDDDDDAAC2UUTTLX"), one(recent), one(recent), one(recent)}
	switch step[0] {
	case 'N', 'D':
		step[1] = one("IIIIBUPNR" + methodLetters)
		if step[0] == 'N' && r.IntN(2) == 0 {
			step[3] = one(calleeLetters)
		}
	case 'R':
		step[2] = one("ooo83" + statusLetters)
	}
	extras := "sssrr123RTt" + string(slices.Sorted(maps.Keys(fixedExtras)))
	for range r.IntN(4) {
		step = append(step, one(extras))
	}
	if r.IntN(8) == 0 {
		step = append(append(step, ' '), oddLines[r.IntN(len(oddLines))]...)
	}
	return string(step)
}

// oddLines are legal or nearly so, and unusual.
var oddLines = []string{
	"From: sip:a@b", "To: tel:1;", "To: \"x\"~ <sip:a;>;tag=\"a b\";", "Via: SIP/2.0/UDP a;", "Via: SIP/2.0/TCP [::1]:1 ;rport=;x, junk",
	"Contact: *", "Contact: sip:a;", "Contact: <tel:1>", "Contact: <sip:a;>;", "Record-Route: sip:a, <tel:1>, <sip:b?c=d>,", "Record-Route: <",
	"Route: <sip:127.0.0.1:5060>, <sip:x?a=b>", "Route: sip:two.example", "Route: <urn:a:b>", "Route: ,", "Require: ,~ x y", "RSeq: 4294967295|Require: 100rel",
	"RAck: 1", "CSeq: 4294967295 INVITE", "CSeq: 0 BYE", "Session-Expires: x", "Session-Expires: 90;refresher;", "Min-SE: 4294967295", "Replaces: ;",
	"Refer-To: <sip:a?Replaces=%0D%0AVia:x>", "Event: ;id", "Subscription-State: ;expires", "P-Asserted-Identity: a~ b <tel:+4631500000;>, <", "Reason: \"",
	"Content-Type: multipart/mixed;boundary=b||--b", "Content-Type: application/sdp||v=0|o=x|m=a 1 b", "Timestamp: 1~ 2", "P-Served-User: sip:acme@ims.example;orig",
	"Privacy: ;id;;", "Privacy: id,~ user", "History-Info: <", "History-Info: sip:a;index=1..2, <tel:1?a>;index", "Contact: <tel:;>, <sip:%@a>", "Refer-To: tel:9511",
}

func TestScriptsDriveWholeCalls(t *testing.T) {
	seeds := corpus(t)
	for name, want := range map[string]string{
		"engine-call":   "180 200 200 ACK BYE INVITE",
		"engine-cancel": "180 200 487 ACK CANCEL INVITE",
		"engine-prack":  "183 200 200 200 ACK INVITE PRACK UPDATE",
	} {
		w := newWorld(seeds[name][1:])
		w.play(seeds[name][1:])
		var sent []string
		for _, p := range w.sent {
			if p.IsRequest() {
				sent = append(sent, string(p.MethodName))
			} else if p.Status != 100 {
				sent = append(sent, fmt.Sprint(p.Status))
			}
		}
		if slices.Sort(sent); strings.Join(sent, " ") != want {
			t.Errorf("%s: the engine sent %s, want %s", name, sent, want)
		}
	}
}

func TestScriptsReachTheServices(t *testing.T) {
	seeds := corpus(t)
	for name, wanted := range map[string][]string{
		"engine-admission": {"SIP/2.0 606 ", "cause=486"},
		"engine-advice":    {"<aoc-s>", "<currency-amount>0.01<", "<aoc-d>", "<aoc-e>"},
		"engine-barring":   {"Caller barred", "Destination barred", "Anonymous caller barred", "Diversion barred", "Transfer barred"},
		"engine-carrier":   {"INVITE sip:+46705550123;rn=D011;", "INVITE sip:+46705550123@", ";rn=D022;", "tel:1177;phone-context", "SIP/2.0 403 "},
		"engine-deflect":   {"SIP/2.0 181 ", "INVITE sip:+46705550000;rn=D011;", "cause=487"},
		"engine-divert":    {"cause=302 SIP/2.0", "cause=408 SIP/2.0", "cause=503 SIP/2.0", "mp=1.1.0.1", "orig-cdiv", "SIP/2.0 480 "},
		"engine-privacy":   {"From: \"Anonymous\"", "Privacy: id;header;user", "P-Private-Network-Indication"},
	} {
		w := newWorld(seeds[name][1:])
		w.play(seeds[name][1:])
		for _, want := range wanted {
			if !slices.ContainsFunc(w.sent, func(p packet) bool { return bytes.Contains(p.Bytes(), []byte(want)) }) {
				t.Errorf("%s: the engine sent nothing with %q", name, want)
			}
		}
	}
}
