package admin

import (
	"bytes"
	"errors"
	"net/http"
	"strings"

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
	body, err := readBody(w, r, maxQuestion)
	if err != nil {
		return err
	}
	var question explain.Question
	if err := decode(bytes.TrimPrefix(body, []byte(byteOrderMark)), &question); err != nil {
		return problemf(http.StatusBadRequest, "%s", strings.TrimPrefix(err.Error(), "json: "))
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
