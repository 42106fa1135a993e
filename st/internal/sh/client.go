// Package sh is an application server's side of the Sh interface to the HSS
// (TS 29.328, TS 29.329): it reads implicit registration sets, reads, writes and
// subscribes to repository data, and takes notifications. It keeps no state, so
// the caller renews subscriptions and remembers sequence numbers.
package sh

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
)

// Client asks an HSS. It is safe for concurrent use.
type Client struct {
	peers    *diameter.Client
	onNotify func(Notification) error
}

// NewClient adds Sh to a node that has not started, and sets the Application and
// Handlers of the configuration itself. See Notification for onNotify, which may be nil.
func NewClient(node *diameter.Node, config diameter.ClientConfig, onNotify func(Notification) error) (*Client, error) {
	c := &Client{onNotify: onNotify}
	config.Application = application
	config.Handlers = map[diameter.Command]diameter.Handler{pushNotification: c.serveNotification}
	var err error
	if c.peers, err = node.NewClient(config); err != nil {
		return nil, err
	}
	return c, nil
}

// Peers returns the peer layer's client, for its state and counters.
func (c *Client) Peers() *diameter.Client { return c.peers }

// ask returns an answer other than success together with its Error.
func (c *Client) ask(ctx context.Context, command diameter.Command, user User, avps ...diameter.AVP) (diameter.Answer, error) {
	naming, err := user.avps()
	if err != nil {
		return diameter.Answer{}, err
	}
	answer, err := c.peers.Do(ctx, diameter.Request{Command: command, AVPs: append(append(inEveryMessage(), naming...), avps...)})
	if err == nil && !answer.Result().IsSuccess() {
		err = &Error{Result: answer.Result(), outcome: answer.Outcome()}
	}
	return answer, err
}

func (c *Client) askAbout(ctx context.Context, command diameter.Command, key Key, avps ...diameter.AVP) (diameter.Answer, error) {
	if err := CheckIndication(key.Indication); err != nil {
		return diameter.Answer{}, err
	}
	var naming diameter.AVPs
	if command != profileUpdate { // which has the indication in its XML
		naming = diameter.AVPs{serviceIndication.Text(key.Indication)}
	}
	return c.ask(ctx, command, key.User, append(append(naming, dataReference.Uint32(repositoryData)), avps...)...)
}

// CheckIndication returns an error unless text can be a service indication.
func CheckIndication(text string) error {
	if text == "" || text != strings.TrimSpace(text) {
		return fmt.Errorf("the service indication %q is empty, or starts or ends with a space", text)
	}
	return nil
}

func theSet(avps ...diameter.AVP) diameter.AVPs {
	return append(diameter.AVPs{dataReference.Uint32(imsPublicIdentity), identitySet.Uint32(implicitIdentities)}, avps...)
}

// PullSet returns a user's implicit registration set, which leaves out barred identities and so may be empty.
func (c *Client) PullSet(ctx context.Context, user User) (Set, error) {
	answer, err := c.ask(ctx, userDataCommand, user, theSet()...)
	if err != nil {
		return Set{}, err
	}
	shData, err := readShData(answer.Message)
	set, _ := readSet(user.asIn(answer.Message), shData)
	return set, err
}

// Pull returns repository data. With ErrNoData it still returns the key, with any wildcarded identity.
func (c *Client) Pull(ctx context.Context, key Key) (Data, error) {
	answer, err := c.askAbout(ctx, userDataCommand, key)
	if err != nil {
		return Data{Key: key}, err
	}
	return readData(key, answer.Message)
}

func subscription(until time.Time) diameter.AVPs {
	list := diameter.AVPs{subsReqType.Uint32(subscribe)}
	if !until.IsZero() {
		list = append(list, expiryTime.Time(until))
	}
	return list
}

// Subscribe starts or renews a subscription, and returns the data as it then is,
// so that no change is missed. The HSS may grant an earlier end than until; a zero
// time means no end. Absent data cannot be subscribed to, and is returned as by Pull.
func (c *Client) Subscribe(ctx context.Context, key Key, until time.Time) (data Data, expires time.Time, err error) {
	answer, err := c.askAbout(ctx, subscribeNotifications, key, append(subscription(until), sendDataIndication.Uint32(userDataRequested))...)
	if answer.Message != nil {
		key.User = key.User.asIn(answer.Message)
	}
	if err != nil {
		return Data{Key: key}, time.Time{}, err
	}
	if data, err = readData(key, answer.Message); errors.Is(err, ErrNoData) {
		data, err = c.Pull(ctx, key) // an HSS need not send the data (TS 29.328 §6.1.3.1)
	}
	return data, answer.Time(expiryTime), err
}

// Unsubscribe ends a subscription, and succeeds if there is none.
func (c *Client) Unsubscribe(ctx context.Context, key Key) error {
	_, err := c.askAbout(ctx, subscribeNotifications, key, subsReqType.Uint32(unsubscribe))
	return unlessGone(err)
}

// SubscribeSet starts or renews a subscription to a user's implicit registration set. The times are as for Subscribe.
func (c *Client) SubscribeSet(ctx context.Context, user User, until time.Time) (expires time.Time, err error) {
	answer, err := c.ask(ctx, subscribeNotifications, user, theSet(subscription(until)...)...)
	if err != nil {
		return time.Time{}, err
	}
	return answer.Time(expiryTime), nil
}

// UnsubscribeSet ends a subscription to a set, and succeeds if there is none.
func (c *Client) UnsubscribeSet(ctx context.Context, user User) error {
	_, err := c.ask(ctx, subscribeNotifications, user, theSet(subsReqType.Uint32(unsubscribe))...)
	return unlessGone(err)
}

func unlessGone(err error) error {
	if errors.Is(err, ErrNoData) || errors.Is(err, ErrUserUnknown) {
		return nil
	}
	return err
}

var errNoContent = errors.New("there is no content to store")

// Create stores new data, whose Sequence is 0. If there is some already, the error is ErrOutOfSync.
func (c *Client) Create(ctx context.Context, key Key, content *safexml.Element) error {
	if content == nil {
		return errNoContent
	}
	return c.write(ctx, Data{key, 0, content})
}

// Update replaces the version stored with stored.Next(). If the HSS has another
// version or none, the error is ErrOutOfSync. An HSS does not notify the server that wrote.
func (c *Client) Update(ctx context.Context, key Key, stored Sequence, content *safexml.Element) error {
	if content == nil {
		return errNoContent
	}
	return c.write(ctx, Data{key, stored.Next(), content})
}

// Delete removes the version stored, and with it all subscriptions. It fails as Update does.
func (c *Client) Delete(ctx context.Context, key Key, stored Sequence) error {
	return c.write(ctx, Data{key, stored.Next(), nil})
}

func (c *Client) write(ctx context.Context, data Data) error {
	document, err := data.encode()
	if err != nil {
		return err
	}
	answer, err := c.askAbout(ctx, profileUpdate, data.Key, document)
	if !answer.Resent || !errors.Is(err, ErrOutOfSync) {
		return err
	}
	// What the HSS holds may be this very write, whose first answer was lost.
	switch held, pullErr := c.Pull(ctx, data.Key); {
	case pullErr != nil && !errors.Is(pullErr, ErrNoData):
		return pullErr
	case held.Content.Equal(data.Content) && (data.Content == nil || held.Sequence == data.Sequence):
		return nil
	}
	return err
}
