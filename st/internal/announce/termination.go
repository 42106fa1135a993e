package announce

import (
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/h248"
	"github.com/trunkline-sip/trunkline/st/internal/service/announcement"
)

const (
	signalCompletion h248.Token = "g/sc"      // RFC 3525 §E.1
	genericPlay      h248.Token = "an/apf"    // ITU-T H.248.7
	segmentedPlay    h248.Token = "aasb/play" // ITU-T H.248.9

	unsupportedMedia = "515" // an error code
)

// termination is an RTP termination in a context of its own.
type termination struct {
	*session
	gateway     *gateway
	context, id string   // once the Add has its reply
	withdraw    []func() // the requests that name the context
}

func (t *termination) reserve() {
	media, ok := describe(&t.offer, t.plan, true)
	switch {
	case t.gateway.outOfService:
		t.freed()
		t.fail(outOfService)
	case !ok:
		t.freed()
		t.finish(unsuitable)
	default:
		t.gateway.Request(h248.Context.Is("$", h248.Add.Is("$", media)), t.onAdded)
	}
}

func (t *termination) onAdded(reply h248.Item) {
	action := reply.Find(h248.Context)
	added := action.Find(h248.Add)
	if t.id = added.Value; t.id == "" || strings.Contains(t.id, "$") {
		t.id = "*"
	}
	switch {
	case !isContext(action.Value):
		t.freed()
	case !t.holds: // later than the request's last sending
		t.gateway.freeStray(action.Value, t.id)
	default:
		if earlier := t.gateway.byContext[action.Value]; earlier != nil { // the server has lost it
			earlier.forget()
			earlier.fail("it gave a context out twice")
		}
		if t.context, t.gateway.byContext[action.Value] = action.Value, t; t.stage == finished {
			t.free()
		}
	}
	if t.stage == finished || t.refused("Add", reply) {
		return
	}
	if answer := answerFrom(&t.offer, t.plan, added.Find(h248.Media), t.context); answer != nil && t.holds && t.id != "*" {
		t.reserved(answer)
	} else {
		t.fail("its reply to Add has no termination, address, port or format to answer with")
	}
}

// refused reports whether a reply is an error, and then ends the session.
func (t *termination) refused(command string, reply h248.Item) bool {
	fault := reply.Fault()
	switch {
	case fault.Value == unsupportedMedia:
		t.finish(unsuitable)
	case fault.Found():
		t.fail("it refused " + command + " with " + fault.String())
	}
	return fault.Found()
}

func (t *termination) start() {
	t.modify(h248.Events.Is("1", h248.Item{Name: string(signalCompletion)}), h248.Signals.Of(signal(t.plan)))
}

func signal(plan announcement.Plan) h248.Item {
	times, notify := strconv.Itoa(plan.Repeat), h248.NotifyCompletion.Is("", h248.Item{Name: "TimeOut"}, h248.Item{Name: "OtherReason"})
	if announcement.IsGeneric(plan.Segments) {
		return genericPlay.Of(h248.Token("an").Is(plan.Segments[0]), h248.Token("noc").Is(times), notify)
	}
	segments := `"sid=<` + strings.Join(plan.Segments, ">,sid=<") + `>"`
	return segmentedPlay.Of(h248.Token("an").Is(segments), h248.Token("it").Is(times), notify)
}

func (t *termination) redirect() {
	if media, ok := describe(&t.offer, t.plan, false); ok {
		t.modify(media)
	} else {
		t.finish(unsuitable)
	}
}

func (t *termination) modify(descriptors ...h248.Item) {
	replied := false
	t.expect(func() bool { return replied })
	t.request(h248.Modify.Is(t.id, descriptors...), func(reply h248.Item) {
		replied = reply.Found()
		t.refused("Modify", reply)
	})
}

func (t *termination) request(command h248.Item, done func(h248.Item)) {
	t.withdraw = append(t.withdraw, t.gateway.Request(h248.Context.Is(t.context, command), done))
}

func (t *termination) onCompletion(event h248.Item) {
	if method := event.Find("Meth").Value; method == "" || strings.EqualFold(method, "TO") {
		t.finish(played)
	} else {
		t.fail("it did not play " + t.plan.Segments[0] + " to its end: " + event.String())
	}
}

// free leaves a termination whose Add has no reply yet to onAdded.
func (t *termination) free() {
	if t.context != "" {
		t.withdrawRequests()
		t.request(h248.Subtract.Is(t.id), func(h248.Item) { t.forget() })
	}
}

func (t *termination) withdrawRequests() {
	for _, withdraw := range t.withdraw {
		withdraw()
	}
	t.withdraw = nil
}

func (t *termination) forget() {
	t.withdrawRequests()
	delete(t.gateway.byContext, t.context)
	t.freed()
}
