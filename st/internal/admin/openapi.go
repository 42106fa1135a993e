package admin

import (
	"embed"
	"encoding/json"
	"net/http"
	"sync"

	"github.com/goccy/go-yaml"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

//go:embed openapi
var openAPIParts embed.FS

// openAPI is the files of openapi/ as one in JSON, with the schema of a PBX made from the keys that the decoder reads.
var openAPI = sync.OnceValues(func() (json.RawMessage, error) {
	document := map[string]any{}
	files, _ := openAPIParts.ReadDir("openapi") // it is embedded
	for _, file := range files {
		var part map[string]any
		text, _ := openAPIParts.ReadFile("openapi/" + file.Name())
		if err := yaml.Unmarshal(text, &part); err != nil {
			return nil, err
		}
		merge(document, part)
	}
	schemas := document["components"].(map[string]any)["schemas"].(map[string]any)
	schemas["PBX"] = yamlfile.SchemaOf[pbx.Document]()
	return json.Marshal(document)
})

func merge(into, part map[string]any) {
	for key, value := range part {
		inner, nested := value.(map[string]any)
		if existing, ok := into[key].(map[string]any); ok && nested {
			merge(existing, inner)
		} else {
			into[key] = value
		}
	}
}

func (*api) getOpenAPI(w http.ResponseWriter, _ *http.Request) error {
	document, err := openAPI()
	if err == nil {
		respond(w, document)
	}
	return err
}
