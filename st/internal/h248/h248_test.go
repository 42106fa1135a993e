package h248

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

var samples = []string{
	`!/2 [192.0.2.1]:2944 T=8{C=-{SC=ROOT{SV{MT=RS,RE="901 Cold Boot",V=2,AD=[192.0.2.1]:2944,20301224T08000000}}}}`,
	"megaco/1 <mrfp.example>:2944 ; a comment {\n Reply = 1 { ImmAckRequired, Context = 7 { Add = ip/1 { Media { Local {\nv=0\na=x:{\\}\n} } } } }",
	`!/3 mrfp T=9{C=7{O-N=ip/1{OE=1{20301224T08000000 : g/sc{SigID=an/apf,Meth=TO}}}}}PN=3{}K{1,3-5}`,
	`!/2 [::1] T=2{C=7{MF=ip/1{SG{an/apf{an=42,x>1,y=[1,2],NC={TO,OR}}},DM=a{(0|[1-7]x)}}}}`,
	`!/2 [::1] ER=400{"Syntax error in message"}`,
}

func parse(t testing.TB, text string) Message {
	t.Helper()
	m, err := Parse([]byte(text))
	if err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return m
}

func TestLongAndShortTokens(t *testing.T) {
	for i, tc := range []struct{ got, want string }{
		{parse(t, samples[0]).Items[0].Find(Context, ServiceChange, Services, Method).Value, "RS"},
		{parse(t, samples[1]).Sender, "<mrfp.example>:2944"},
		{parse(t, samples[1]).Items[0].Find(Context, Add, Media, Local).Octets, "v=0\na=x:{}"},
		{parse(t, samples[2]).Items[0].Find(Context, Notify, ObservedEvents, "g/sc", "meth").Value, "TO"},
		{parse(t, samples[2]).Items[2].String(), "K{1,3-5}"},
		{parse(t, samples[3]).Items[0].Find(Context, Modify, Signals, "an/apf", NotifyCompletion).String(), "NC={TO,OR}"},
		{parse(t, samples[4]).Items[0].Fault().Value, "400"},
	} {
		if tc.got != tc.want {
			t.Errorf("%d: got %q, want %q", i, tc.got, tc.want)
		}
	}
}

func TestFaultsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"INVITE sip:a SIP/2.0":               "does not start with MEGACO",
		"!/2 a":                              "expected a name",
		"!/2 a T=1{C=1":                      "expected a comma or }",
		"!/2 a T=1{L{v=0":                    "no closing }",
		`!/2 a ER=1{"`:                       `no closing "`,
		"!/2 a T=,":                          "expected a value",
		"!/2 a T=1\x00":                      "a zero byte",
		"!/2 a " + strings.Repeat("a{", 100): "16 levels",
		"!/2 a " + strings.Repeat("a ", maxItems+1):   "8192 items",
		"!/2 a " + strings.Repeat("a", MaxMessage+10): "the most is 65535",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q gave %v, want %q", text, err, want)
		}
	}
}

// FuzzParse checks that what is read is written back the same, and that no text gets out of a descriptor.
func FuzzParse(f *testing.F) {
	for _, sample := range append(samples, `}},Subtract=*{`, `\`, `\}`) {
		f.Add([]byte(sample))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if len(text) > MaxMessage/4 {
			return
		}
		messages := []Message{{2, "a", []Item{Media.Of(Remote.Holding(string(text)))}}}
		if m, err := Parse(text); err == nil {
			messages = append(messages, m)
		}
		for _, m := range messages {
			if again := parse(t, string(m.Bytes())); !reflect.DeepEqual(again, m) {
				t.Errorf("%#v came back as %#v", m, again)
			}
		}
	})
}

// rig is an endpoint with at most one timer that matters.
type rig struct {
	*Endpoint
	now    time.Duration
	timers map[time.Duration]func()
	sent   []string
	times  []time.Duration
	served int
}

func newRig() *rig {
	r := &rig{timers: map[time.Duration]func(){}}
	r.Endpoint = NewEndpoint(Host{
		Sender: "us",
		Send: func(text []byte) {
			r.sent, r.times = append(r.sent, string(text)), append(r.times, r.now/time.Millisecond)
		},
		After: func(d time.Duration, f func()) { r.timers[r.now+d] = f },
		Serve: func(int, Item) []Item { r.served++; return []Item{Fault(501, "No")} },
	})
	return r
}

func (r *rig) run(d time.Duration) {
	for end := r.now + d; r.now < end; {
		if r.now += 100 * time.Millisecond; r.timers[r.now] != nil {
			r.timers[r.now]()
		}
	}
}

func TestRequestsBackOffAndTakeALateReply(t *testing.T) {
	r := newRig()
	var replies []bool
	r.Request(Context.Is("1"), func(reply Item) { replies = append(replies, reply.Found()) })
	r.run(time.Minute)
	want := []time.Duration{0, 200, 600, 1400, 3000, 6200, 10200, 14200, 18200, 22200, 26200}
	if !slices.Equal(r.times, want) || len(slices.Compact(r.sent)) != 1 {
		t.Errorf("sent at %d: %q", r.times, r.sent)
	}
	for range 2 {
		_ = r.Receive([]byte("!/2 a P=1{C=1}"))
	}
	if !slices.Equal(replies, []bool{false, true}) {
		t.Errorf("the replies are %v", replies)
	}
}

func TestPendingSlowsARequestAndItsReplyIsAcknowledged(t *testing.T) {
	r := newRig()
	r.Request(Context.Is("1"), func(Item) {})
	_ = r.Receive([]byte("!/2 a PN=1{}"))
	r.run(4 * time.Second)
	_ = r.Receive([]byte("!/2 a P=1{IA,C=1}"))
	if r.run(time.Minute); len(r.sent) != 2 || !strings.Contains(r.sent[1], "TransactionResponseAck{1}") {
		t.Errorf("sent %q", r.sent)
	}
}

func TestARepeatedRequestIsServedOnce(t *testing.T) {
	r := newRig()
	for range 2 {
		_ = r.Receive([]byte(samples[0]))
	}
	if r.run(longTimer); r.served != 1 || len(r.sent) != 2 || r.sent[0] != r.sent[1] || len(r.replies) != 0 {
		t.Errorf("served %d, kept %d, and sent %q", r.served, len(r.replies), r.sent)
	}
}
