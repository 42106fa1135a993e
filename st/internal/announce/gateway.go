package announce

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/h248"
)

// gateway is the H.248 server as a whole.
type gateway struct {
	*h248.Endpoint
	player       *Player
	byContext    map[string]*termination
	outOfService bool
	strays       int // contexts of no session that are being freed
}

func newGateway(p *Player) *gateway {
	g := &gateway{player: p, byContext: map[string]*termination{}}
	sender := "[" + p.server.Listen.Addr().WithZone("").String() + "]"
	if p.server.Listen.Addr().IsUnspecified() {
		if sender = p.host.Domain; !strings.HasPrefix(sender, "[") {
			sender = "<" + sender + ">"
		}
	}
	sender += ":" + strconv.Itoa(int(p.server.Listen.Port()))
	g.Endpoint = h248.NewEndpoint(h248.Host{Sender: sender, FirstID: p.host.Seed, Send: p.host.Send, After: p.host.After, Serve: g.serve})
	return g
}

// serve replies to the commands of a request, up to the first that fails (RFC 3525 §8).
func (g *gateway) serve(version int, request h248.Item) (replies []h248.Item) {
	for _, action := range request.Items {
		if !action.Is(h248.Context) || action.Value == "" || len(action.Items) == 0 {
			break
		}
		var done []h248.Item
		for _, command := range action.Items {
			switch {
			case command.Is(h248.Notify) && command.Value != "":
				// Later, so that the reply goes before the Subtract.
				g.player.host.After(0, func() { g.onNotify(action.Value, command) })
				done = append(done, h248.Notify.Is(command.Value))
			case command.Is(h248.ServiceChange) && command.Value != "":
				done = append(done, g.onServiceChange(version, action.Value, command))
			default:
				return append(replies, h248.Context.Is(action.Value, append(done, h248.Fault(443, "Unsupported or unknown command"))...))
			}
		}
		replies = append(replies, h248.Context.Is(action.Value, done...))
	}
	if replies == nil {
		return []h248.Item{h248.Fault(403, "Syntax error in transaction")}
	}
	return replies
}

func (g *gateway) onNotify(context string, notify h248.Item) {
	completion := notify.Find(h248.ObservedEvents, signalCompletion)
	switch t := g.byContext[context]; {
	case !completion.Found():
	case t == nil: // it was left by an earlier run of the node
		g.freeStray(context, notify.Value)
	case t.stage == playing:
		t.onCompletion(completion)
	}
}

func (g *gateway) freeStray(context, id string) {
	if !isContext(context) || g.strays >= g.player.server.MaxPlaying {
		return
	}
	g.strays++
	open := true
	g.Request(h248.Context.Is(context, h248.Subtract.Is(id)), func(h248.Item) {
		if open {
			open, g.strays = false, max(g.strays-1, 0)
		}
	})
}

// onServiceChange follows RFC 3525 §7.2.8, and §11.3 for the version.
func (g *gateway) onServiceChange(version int, context string, change h248.Item) h248.Item {
	method := change.Find(h248.Services, h248.Method).Value
	forced, restart := h248.Forced.Matches(method), h248.Restart.Matches(method)
	if !strings.EqualFold(change.Value, "ROOT") {
		if t := g.byContext[context]; t != nil && forced {
			t.fail("it took a termination out of service")
		}
		return h248.ServiceChange.Is(change.Value)
	}
	if forced || restart {
		g.loseContexts()
	}
	if g.outOfService = forced || h248.Graceful.Matches(method); g.outOfService {
		g.player.raise(outOfService)
		return h248.ServiceChange.Is(change.Value)
	}
	g.player.host.Alarms.Clear(alarm.MediaServerFailed)
	if offered, err := strconv.Atoi(change.Find(h248.Services, h248.Version).Value); err == nil {
		version = offered
	}
	g.Version = min(max(version, 1), h248.LatestVersion)
	return h248.ServiceChange.Is(change.Value, h248.Services.Of(h248.Version.Is(strconv.Itoa(g.Version))))
}

const outOfService = "it has taken itself out of service"

// loseContexts sends no Subtract, since the server may give their numbers out again.
// An Add that is on its way may yet succeed, so it is left to do so.
func (g *gateway) loseContexts() {
	for _, context := range slices.Sorted(maps.Keys(g.byContext)) {
		t := g.byContext[context]
		t.forget()
		t.finish(failed)
	}
}

// isContext reports whether id names one context, and is not a wildcard or the null one.
func isContext(id string) bool {
	number, err := strconv.ParseUint(id, 10, 32)
	return err == nil && number != 0 && number < 0xFFFFFFFE
}
