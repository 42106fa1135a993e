package simulation

import (
	"bytes"
	"math"
	"strconv"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/sim/agent"
)

// The prices are far enough apart for a total to show what it is made of.
const (
	tariffs = `advice_of_charge: {currency: SEK, interval: 15s, tariffs: [{prefixes: "+46", setup: 0.5, rate: 1, period: 1s}]}` + "\n"
	addOn   = `<aocrg><addOnChargeCurrency><currencyFactor>100000</currencyFactor></addOnChargeCurrency></aocrg>`

	setupPrice, addOnPrice = 0.5, 100_000
)

const (
	rateAdvised     event = "AOC-S"
	subtotalAdvised event = "AOC-D"
	totalInBYE      event = "total in a BYE"
	totalInOwnBYE   event = "total in the node's own BYE"
	totalIn200      event = "total in the 200 to a BYE"
	addOnAdvised    event = "add-on charge in a total"
)

var adviceEvents = []event{rateAdvised, subtotalAdvised, totalInBYE, totalInOwnBYE, totalIn200, addOnAdvised}

// advice is what a caller has been told.
type advice struct {
	answered  map[string]time.Time // when the node first sent each of its dialogs a 2xx, by its tag
	ownAnswer bool                 // one was the node's own, which answers a call only if a second pass made it
	told      map[string]bool      // by tag, method and CSeq
}

func (c *call) advised() bool { return c.from != nil && c.from.advice != "" }

// checkAdvice holds advice of charge to the clock, and to those who subscribe.
func (c *call) checkAdvice(s *sighting) {
	advises := string(s.Get(parser.HeaderContentType)) == agent.AdviceType
	if !s.FromNode || !c.advised() || c.callID != string(s.CallID) {
		if advises {
			c.report(agent.Violation, s.now, "advice of charge has gone astray: %q", s.Text)
		}
		return
	}
	c.checkAdviceToCaller(s, advises)
}

func (c *call) checkAdviceToCaller(s *sighting, advises bool) {
	if c.answered == nil {
		c.advice = advice{answered: map[string]time.Time{}, told: map[string]bool{}}
	}
	tag := string(s.To.Tag)
	if s.IsRequest() {
		tag = string(s.From.Tag)
	}
	since, answered := c.answered[tag]
	ends := answered && s.Method == parser.BYE && (s.IsRequest() || s.Status.Success())
	switch {
	case !answered && s.Method == parser.INVITE && s.Status.Success():
		if c.ownAnswer = s.origin == 0; !c.ownAnswer || c.passes() == 2 {
			c.answered[tag] = s.now
		}
	case bytes.Contains(s.Body, []byte(addOn)):
		c.report(agent.Violation, s.now, "tariff information has reached a PBX that subscribes")
	case !advises && c.ownAnswer:
	case advises != ends && (!answered || s.Method != parser.INFO):
		c.report(agent.Violation, s.now, "the advice is missing or out of place in %q", s.Text)
	case advises:
		if key := tag + s.Method.String() + strconv.Itoa(int(s.CSeq)); !c.told[key] { // a repeat says what was true then
			c.told[key] = true
			c.checkCharge(s, since)
		}
	}
}

func (c *call) checkCharge(s *sighting, answered time.Time) {
	if bytes.Contains(s.Body, []byte("<aoc-s>")) {
		c.run.count(rateAdvised)
		return
	}
	_, text, _ := bytes.Cut(s.Body, []byte("<currency-amount>"))
	text, _, _ = bytes.Cut(text, []byte("<"))
	charge, _ := strconv.ParseFloat(string(text), 64)
	addOns, seconds := int(charge/addOnPrice), math.Mod(charge, addOnPrice)-setupPrice

	surelyUp := earlier(s.now, c.parted).Add(-2 * c.run.net.LookupTime)
	if by(c.start, c.run.locked.from) { // its BYE may have had to wait for the ACK
		surelyUp = earlier(surelyUp, c.run.locked.from)
	}
	least, most := max(1, math.Ceil(surelyUp.Sub(answered).Seconds())), max(1, math.Ceil(s.now.Sub(answered).Seconds()))
	taken, sent := c.addOns(surelyUp)
	if seconds < least || seconds > most || addOns < taken || addOns > sent {
		c.report(agent.Violation, s.now, "the PBX is advised of %s for %v to %v seconds and %d to %d add-on charges", text, least, most, taken, sent)
	}
	switch {
	case s.Method == parser.INFO:
		c.run.count(subtotalAdvised)
		return
	case !s.IsRequest():
		c.run.count(totalIn200)
	case s.origin == 0:
		c.run.count(totalInOwnBYE)
	default:
		c.run.count(totalInBYE)
	}
	if addOns > 0 {
		c.run.count(addOnAdvised)
	}
}

// addOns returns how many add-on charges the node had surely taken by some time, and how many have been sent.
func (c *call) addOns(until time.Time) (taken, sent int) {
	for _, x := range c.Exchanges {
		if c.isAddOn(x) {
			if sent++; x.Status.Success() && x.Done.Before(until) && !x.Dialog.Confirmed.IsZero() && won(x.Dialog) {
				taken++
			}
		}
	}
	return taken, sent
}

func (c *call) isAddOn(x *agent.Exchange) bool { return x.Method == parser.INFO && x.From.Tariff != "" }
