package admin

import (
	"errors"
	"net/http"

	"github.com/trunkline-sip/trunkline/st/internal/explain"
)

// ExplainPath is where a call is explained.
const ExplainPath = "/api/v1/explain"

// maxQuestion has room for the largest message, with every byte escaped.
const maxQuestion = 512 << 10

// Explain says what the node would do with a call.
type Explain func(explain.Question) (*explain.Explanation, error)

// It changes nothing, and so is for the read-only token too.
var explainRoutes = []route{
	{http.MethodPost, ExplainPath, readers, nil, (*api).explainCall},
}

func (a *api) explainCall(w http.ResponseWriter, r *http.Request) error {
	var question explain.Question
	if err := readJSON(w, r, maxQuestion, &question); err != nil {
		return err
	}
	explanation, err := a.Explain(question)
	if errors.As(err, new(explain.Mistake)) {
		return problemf(http.StatusBadRequest, "%v", err)
	}
	if err == nil {
		respond(w, explanation)
	}
	return err
}
