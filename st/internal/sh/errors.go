package sh

import (
	"errors"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// Errors to test for with errors.Is.
var (
	// ErrUnavailable means that the HSS could not be asked or could not answer just
	// now. After a write, it is not known whether the write took effect.
	ErrUnavailable = diameter.ErrUnavailable
	// ErrTooMuchData means that a document is more than the HSS or a message takes.
	ErrTooMuchData = diameter.ErrTooLarge

	ErrUserUnknown   = errors.New("the identity is unknown")
	ErrNoData        = errors.New("the identity has no such repository data")
	ErrOutOfSync     = errors.New("the repository data is not at the expected version")
	ErrUnrecognized  = errors.New("the data is not recognized")
	ErrNotSubscribed = errors.New("there is no subscription to the data")
)

var meanings = map[diameter.Result]error{
	userUnknown:       ErrUserUnknown,
	tooMuchData:       ErrTooMuchData,
	dataNotRecognized: ErrUnrecognized,
	outOfSync:         ErrOutOfSync,
	subsDataAbsent:    ErrNoData,
}

var descriptions = map[diameter.Result]string{
	experimental(4100): "the data is not available just now",
	experimental(4101): "another update is in progress",
	tooMuchData:        "the data is more than it accepts",
	experimental(5101): "the operation is not allowed for this identity",
	experimental(5102): "this server has no permission to read the data",
	experimental(5103): "this server has no permission to change the data",
	experimental(5104): "this server has no permission to subscribe to the data",
}

// Error is an answer other than success.
type Error struct {
	Result  diameter.Result
	outcome string
}

func (e *Error) Error() string {
	text := "the HSS answered " + e.outcome
	if description, ok := descriptions[e.Result]; ok {
		return text + ": " + description
	}
	if meaning, ok := meanings[e.Result]; ok {
		return text + ": " + meaning.Error()
	}
	return text
}

// Unwrap returns the error of this package that the result stands for, if any.
func (e *Error) Unwrap() error {
	if e.Result.IsProtocolError() || e.Result.IsTransient() {
		return ErrUnavailable
	}
	return meanings[e.Result]
}
