package st

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/explain"
)

// ExplainOptions describe a call, and how to print what would become of it.
// The texts are as the flags of "trunkline explain" take them.
type ExplainOptions struct {
	From, To, Direction, PBX string
	Anonymous                bool
	// Message, unless it is nil, holds a saved request, in place of the fields above.
	Message io.Reader

	At, Source, Answer string
	Verbose, JSON      bool
}

// Explain prints what a node that had just started from c would do with a call. It sends nothing.
func (c *Config) Explain(w io.Writer, opts ExplainOptions) error {
	return opts.run(w, func(q explain.Question) (*explain.Explanation, error) { return explain.Offline(c.node, q, time.Now()) })
}

// Explain prints what the running node would do with a call. It changes nothing there.
func (c *Client) Explain(ctx context.Context, w io.Writer, opts ExplainOptions) error {
	return opts.run(w, func(q explain.Question) (*explain.Explanation, error) {
		e := new(explain.Explanation)
		return e, c.api.Do(ctx, http.MethodPost, admin.ExplainPath, q, e)
	})
}

func (o ExplainOptions) run(w io.Writer, ask admin.Explain) error {
	q, err := o.question()
	if err != nil {
		return err
	}
	switch e, err := ask(q); {
	case err != nil:
		return err
	case o.JSON:
		return e.PrintJSON(w)
	default:
		return e.Print(w, o.Verbose)
	}
}

func (o ExplainOptions) question() (explain.Question, error) {
	q := explain.Question{
		From: o.From, To: o.To, Direction: o.Direction, PBX: o.PBX, Anonymous: o.Anonymous,
		Source: o.Source, Answer: o.Answer, Verbose: o.Verbose,
	}
	if o.At != "" { // it is in the user's zone, which may not be the node's
		at, err := explain.ParseTime(o.At, time.Now())
		if err != nil {
			return q, err
		}
		q.At = at.Format(time.RFC3339)
	}
	if o.Message == nil {
		return q, nil
	}
	saved, err := io.ReadAll(io.LimitReader(o.Message, explain.MaxSaved+1))
	if err != nil {
		return q, fmt.Errorf("the message cannot be read: %w", err)
	}
	q.Message, err = explain.Restore(saved)
	return q, err
}

func (n *Node) explainAPI() admin.Explain {
	var oneAtATime sync.Mutex // so that explanations take at most one core from the calls
	return func(q explain.Question) (*explain.Explanation, error) {
		oneAtATime.Lock()
		defer oneAtATime.Unlock()
		node := explain.Node{State: n.state, HSS: n.hss.source()}
		for _, l := range n.sip.Listeners() {
			node.Listeners = append(node.Listeners, config.Listener(l))
		}
		if err := n.onShards(func(s *shard) { node.CannotCharge = node.CannotCharge || s.policy.CannotCharge() }); err != nil {
			return nil, err
		}
		return node.Explain(q, time.Now())
	}
}
