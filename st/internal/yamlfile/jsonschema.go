package yamlfile

import "reflect"

// Schema is a JSON Schema, as far as [EncodeJSON]'s output needs one.
type Schema struct {
	Type                 string             `json:"type"`
	Items                *Schema            `json:"items,omitempty"`
	Properties           map[string]*Schema `json:"properties,omitempty"`
	AdditionalProperties *bool              `json:"additionalProperties,omitempty"`
}

// SchemaOf describes the documents that are decoded into a T.
func SchemaOf[T any]() *Schema {
	schema := schemaOf(reflect.TypeFor[T]())
	schema.Properties[versionKey] = &Schema{Type: "integer"}
	return schema
}

func schemaOf(t reflect.Type) *Schema {
	switch t.Kind() {
	case reflect.Struct:
		schema := &Schema{Type: "object", Properties: map[string]*Schema{}, AdditionalProperties: new(false)}
		for _, f := range fieldsOf(t) {
			schema.Properties[f.key] = schemaOf(t.FieldByIndex(f.index).Type)
			if held := f.tag.Get(holdsTag); held != "" {
				schema.Properties[f.key].Type = held
			}
		}
		return schema
	case reflect.Slice:
		return &Schema{Type: "array", Items: schemaOf(t.Elem())}
	case reflect.Bool:
		return &Schema{Type: "boolean"}
	case reflect.Int:
		return &Schema{Type: "integer"}
	}
	return &Schema{Type: "string"}
}
