package sh

import (
	"errors"
	"fmt"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
)

// Notification is a change that the HSS pushed (TS 29.328 §6.1.4).
//
// Those of one connection are handed over in order, one at a time; but one may
// overtake the return of a Pull or Subscribe that has an older version. What the
// receiver returns is the answer: nil, ErrNotSubscribed, ErrUnrecognized,
// ErrTooMuchData, or ErrUserUnknown, which ends all our subscriptions for the user.
type Notification struct {
	User User
	// Data has what was changed, and with nil Content what was deleted.
	Data []Data
	// Set is the new implicit registration set, or nil.
	Set *Set
	// Deleted has the identities that are no more.
	Deleted []Identity
	// Unreadable is set, in the place of the three above, if something of the user's
	// has changed but it cannot be told what. The HSS is refused whatever the receiver returns.
	Unreadable error
}

func (c *Client) serveNotification(request *diameter.Incoming) {
	answer := func(result diameter.Result, more ...diameter.AVP) {
		request.Answer(result, append(inEveryMessage(), more...)...)
	}
	user := User{Identity: request.Group(userIdentity).Text(publicIdentity)}.asIn(request.Message)
	_, hasUser := request.Bytes(userIdentity)
	_, hasData := request.Bytes(userData)
	switch {
	case !hasUser: // the answer has an example of what is missing (RFC 6733 §7.5)
		answer(diameter.MissingAVP, diameter.FailedAVP.Group(userIdentity.Group()))
	case !hasData:
		answer(diameter.MissingAVP, diameter.FailedAVP.Group(userData.Text("")))
	case user.Owner() == "": // an MSISDN, which we never subscribe by
		answer(userUnknown)
	case c.onNotify == nil:
		answer(noSubscription)
	default:
		n, unreadable := readNotification(user, request.Message)
		if unreadable != nil {
			n = Notification{User: user, Unreadable: unreadable}
		}
		err := c.onNotify(n)
		if unreadable != nil {
			err = unreadable
		}
		answer(resultOf(err))
	}
}

func readNotification(user User, request *diameter.Message) (Notification, error) {
	n := Notification{User: user}
	shData, err := readShData(request)
	if err != nil {
		return n, err
	}
	if set, found := readSet(user, shData); found {
		n.Set = &set
	}
	n.Deleted = readIdentities(shData.Child("Extension", "Extension", "DeletedIdentities"))
	if n.Data, err = readRepository(user, shData); err == nil && n.Set == nil && len(n.Data)+len(n.Deleted) == 0 {
		err = fmt.Errorf("%w: Sh-Data has neither repository data nor identities", ErrUnrecognized)
	}
	return n, err
}

// resultOf gives only the results of TS 29.328 table 6.1.4.1.1.
func resultOf(err error) diameter.Result {
	switch {
	case err == nil:
		return diameter.Success
	case errors.Is(err, ErrTooMuchData), errors.Is(err, safexml.ErrTooLarge):
		return tooMuchData
	case errors.Is(err, ErrUnrecognized):
		return dataNotRecognized
	case errors.Is(err, ErrUserUnknown):
		return userUnknown
	case errors.Is(err, ErrNotSubscribed):
		return noSubscription
	}
	return diameter.UnableToComply
}
