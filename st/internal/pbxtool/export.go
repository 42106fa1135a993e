package pbxtool

import (
	"context"
	"os"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/pbxcsv"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Export writes every PBX to a file, or for "-" prints them, in a form that Import takes.
func (t *Tool) Export(ctx context.Context, file string) error {
	p := newProgress(t.opts.Log)
	docs, err := t.all(ctx, "", p)
	if err != nil {
		return err
	}
	var data []byte
	switch kind := t.opts.formatOf(file); {
	case t.opts.JSON, kind == jsonFormat:
		data = encodeJSON(docs)
	case kind == csvFormat:
		data = pbxcsv.Marshal(docs)
	default:
		data = encodeYAML(docs)
	}
	if file == standardStream {
		return t.print(data)
	}
	if err := os.WriteFile(file, data, 0o600); err != nil {
		return err
	}
	p.step("wrote %s to %s", count(len(docs), "PBX"), file)
	return nil
}

func encodeYAML(docs []pbx.Document) (data []byte) {
	for i := range docs {
		data = append(append(data, "---\n"...), yamlfile.EncodeYAML(&docs[i])...)
	}
	return data
}

// encodeJSON gives each PBX a line, so that a fault on import is placed at its PBX.
func encodeJSON(docs []pbx.Document) []byte {
	data := []byte(`{"pbxs":[`)
	for i := range docs {
		if i > 0 {
			data = append(data, ',')
		}
		data = append(append(data, '\n'), yamlfile.EncodeJSON(&docs[i])...)
	}
	return append(data, "\n]}\n"...)
}
