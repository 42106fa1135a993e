package admin

import (
	_ "embed" // the OpenAPI document
	"encoding/json"
	"net/http"
	"sync"

	"github.com/goccy/go-yaml"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

//go:embed openapi.yaml
var openAPISource []byte

// openAPI is openapi.yaml in JSON, with the schema of a PBX made from the keys that the decoder reads.
var openAPI = sync.OnceValues(func() (json.RawMessage, error) {
	var document map[string]any
	if err := yaml.Unmarshal(openAPISource, &document); err != nil {
		return nil, err
	}
	schemas := document["components"].(map[string]any)["schemas"].(map[string]any)
	schemas["PBX"] = yamlfile.SchemaOf[pbx.Document]()
	return json.Marshal(document)
})

func (*api) getOpenAPI(w http.ResponseWriter, _ *http.Request) error {
	document, err := openAPI()
	if err == nil {
		respond(w, document)
	}
	return err
}
