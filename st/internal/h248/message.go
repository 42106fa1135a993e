// Package h248 is the text encoding of the gateway control protocol (RFC 3525
// annex B), and its transactions over UDP (annex D.1). It does no I/O and reads no clock.
//
// The grammar is one shape throughout, NAME [= VALUE] [{ ITEM, ... }], so a
// message is a tree of [Item]. What the names mean is left to the user.
package h248

import (
	"strconv"
	"strings"
)

// Message is a datagram's content.
type Message struct {
	Version int
	// Sender is the message identifier, such as [192.0.2.1]:2944.
	Sender string
	// Items are transactions, or one error.
	Items []Item
}

// Item is a transaction, action, command, descriptor or parameter.
type Item struct {
	// Name and Value are as they were written, with any quotes.
	Name, Value string
	// Relation is one of = # < >, or 0 if there is no value.
	Relation byte
	Braced   bool
	Items    []Item
	// Octets are what the braces of Local, Remote or DigitMap hold.
	Octets string
}

// Token is a keyword in its long form, or a name from a package.
type Token string

// The keywords that are in use.
const (
	Add              Token = "Add"
	Context          Token = "Context"
	DigitMap         Token = "DigitMap"
	Error            Token = "Error"
	Events           Token = "Events"
	Forced           Token = "Forced"
	Graceful         Token = "Graceful"
	ImmAckRequired   Token = "ImmAckRequired"
	Local            Token = "Local"
	LocalControl     Token = "LocalControl"
	Media            Token = "Media"
	Method           Token = "Method"
	Mode             Token = "Mode"
	Modify           Token = "Modify"
	Notify           Token = "Notify"
	NotifyCompletion Token = "NotifyCompletion"
	ObservedEvents   Token = "ObservedEvents"
	Pending          Token = "Pending"
	Remote           Token = "Remote"
	Reply            Token = "Reply"
	ResponseAck      Token = "TransactionResponseAck"
	Restart          Token = "Restart"
	ServiceChange    Token = "ServiceChange"
	Services         Token = "Services"
	Signals          Token = "Signals"
	Stream           Token = "Stream"
	Subtract         Token = "Subtract"
	Transaction      Token = "Transaction"
	Version          Token = "Version"

	megaco Token = "MEGACO"
)

var shortForms = map[Token]string{
	Add: "A", Context: "C", DigitMap: "DM", Error: "ER", Events: "E", Forced: "FO", Graceful: "GR", ImmAckRequired: "IA",
	Local: "L", LocalControl: "O", Media: "M", Method: "MT", Mode: "MO", Modify: "MF", Notify: "N", NotifyCompletion: "NC",
	ObservedEvents: "OE", Pending: "PN", Remote: "R", Reply: "P", ResponseAck: "K", Restart: "RS", ServiceChange: "SC",
	Services: "SV", Signals: "SG", Stream: "ST", Subtract: "S", Transaction: "T", Version: "V", megaco: "!",
}

// Matches reports whether text is the token, in either form and any letter case.
func (t Token) Matches(text string) bool {
	return strings.EqualFold(text, string(t)) || text != "" && strings.EqualFold(text, shortForms[t])
}

// Is returns NAME=VALUE, followed by any items in braces. The value must be a word or a quoted string.
func (t Token) Is(value string, items ...Item) Item {
	return Item{Name: string(t), Relation: '=', Value: value, Braced: len(items) > 0, Items: items}
}

// Of returns NAME{ITEMS}.
func (t Token) Of(items ...Item) Item { return Item{Name: string(t), Braced: true, Items: items} }

// Holding returns a Local or Remote descriptor. No text can end its braces.
func (t Token) Holding(octets string) Item {
	return Item{Name: string(t), Braced: true, Octets: strings.Trim(octets, space)}
}

// Fault returns an error descriptor. The text must have no quote in it.
func Fault(code int, text string) Item {
	return Error.Is(strconv.Itoa(code), Item{Name: `"` + text + `"`})
}

// Is reports whether the item has a name, whatever time stamp or O- and W- marks come before it.
func (i Item) Is(t Token) bool {
	name := i.Name[strings.LastIndexByte(i.Name, ':')+1:]
	for len(name) > 2 && name[1] == '-' {
		name = name[2:]
	}
	return t.Matches(name)
}

// Find returns the first item at the end of a path of names below i, or the zero Item.
func (i Item) Find(path ...Token) Item {
	if len(path) == 0 {
		return i
	}
	for _, child := range i.Items {
		if child.Is(path[0]) {
			return child.Find(path[1:]...)
		}
	}
	return Item{}
}

// Found reports whether i is not the zero Item.
func (i Item) Found() bool { return i.Name != "" }

// Fault returns the first error descriptor at any depth, or the zero Item.
func (i Item) Fault() Item {
	if i.Is(Error) {
		return i
	}
	for _, child := range i.Items {
		if fault := child.Fault(); fault.Found() {
			return fault
		}
	}
	return Item{}
}

func (i Item) holdsOctets() bool {
	return Local.Matches(i.Name) || Remote.Matches(i.Name) || DigitMap.Matches(i.Name)
}

// Bytes returns the message's text.
func (m Message) Bytes() []byte {
	text := []byte(string(megaco) + "/" + strconv.Itoa(m.Version) + " " + m.Sender + "\r\n")
	for _, item := range m.Items {
		text = append(item.appendTo(text), "\r\n"...)
	}
	return text
}

func (i Item) String() string { return string(i.appendTo(nil)) }

func (i Item) appendTo(text []byte) []byte {
	if text = append(text, i.Name...); i.Relation != 0 {
		text = append(append(text, i.Relation), i.Value...)
	}
	if !i.Braced {
		return text
	}
	if text = append(text, '{'); i.Octets != "" {
		text = append(text, "\r\n"+strings.ReplaceAll(i.Octets, "}", `\}`)+"\r\n"...)
	}
	for n, child := range i.Items {
		if n > 0 {
			text = append(text, ',')
		}
		text = child.appendTo(text)
	}
	return append(text, '}')
}
