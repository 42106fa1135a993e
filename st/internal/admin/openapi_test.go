package admin

import (
	"encoding/json"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// at follows a path of keys, and then any reference.
func at(t *testing.T, path ...string) map[string]any {
	t.Helper()
	text, err := openAPI()
	var node map[string]any
	if err != nil || json.Unmarshal(text, &node) != nil {
		t.Fatal(err)
	}
	for _, key := range path {
		if node, _ = node[key].(map[string]any); node == nil {
			t.Fatalf("the document has no %v", path)
		}
	}
	return node
}

func resolve(t *testing.T, node any) map[string]any {
	if ref, ok := node.(map[string]any)["$ref"].(string); ok {
		return at(t, strings.Split(ref, "/")[1:]...)
	}
	return node.(map[string]any)
}

func sameSet(t *testing.T, what string, described, served []string) {
	t.Helper()
	if described, served = slices.Sorted(slices.Values(described)), slices.Sorted(slices.Values(served)); !slices.Equal(described, served) {
		t.Errorf("%s: the document has\n%v\nand the node\n%v", what, described, served)
	}
}

func TestOpenAPIHasTheRoutes(t *testing.T) {
	var described, served []string
	for path, item := range at(t, "paths") {
		for method := range item.(map[string]any) {
			if method != "parameters" {
				described = append(described, strings.ToUpper(method)+" "+path)
			}
		}
	}
	for _, rt := range routes {
		served = append(served, rt.method+" "+rt.path)
		shared, _ := at(t, "paths", rt.path)["parameters"].([]any)
		own, _ := at(t, "paths", rt.path, strings.ToLower(rt.method))["parameters"].([]any)
		names := map[any][]string{}
		for _, p := range append(shared, own...) {
			parameter := resolve(t, p)
			names[parameter["in"]] = append(names[parameter["in"]], parameter["name"].(string))
		}
		sameSet(t, "the query of "+rt.path, names["query"], rt.query)
		var wildcards []string
		for _, match := range regexp.MustCompile(`\{(\w+)\}`).FindAllStringSubmatch(rt.path, -1) {
			wildcards = append(wildcards, match[1])
		}
		sameSet(t, "the path "+rt.path, names["path"], wildcards)
	}
	sameSet(t, "operations", described, served)
	text, _ := openAPI()
	for _, match := range regexp.MustCompile(`"\$ref":"#/([^"]+)"`).FindAllSubmatch(text, -1) {
		at(t, strings.Split(string(match[1]), "/")...)
	}
}

func leaves(t *testing.T, node any, path string) (keys []string) {
	schema := resolve(t, node)
	if items, ok := schema["items"]; ok && resolve(t, items)["properties"] != nil {
		return leaves(t, items, path+"[]")
	}
	properties, _ := schema["properties"].(map[string]any)
	for key, property := range properties {
		keys = append(keys, leaves(t, property, path+"."+key)...)
	}
	if properties == nil {
		return []string{path[1:]}
	}
	return keys
}

func TestOpenAPIHasTheKeys(t *testing.T) {
	for name, keys := range map[string][]string{
		"PBX": yamlfile.Keys[pbx.Document](), "Page": yamlfile.Keys[pbxPage](), "Batch": yamlfile.Keys[Batch](),
		"Blocking": yamlfile.Keys[blocking](), "Rerouting": yamlfile.Keys[rerouting](), "Limits": yamlfile.Keys[admission.LimitsDocument](),
	} {
		isVersion := func(key string) bool { return strings.HasSuffix(key, "version") }
		sameSet(t, name, slices.DeleteFunc(leaves(t, at(t, "components", "schemas", name), ""), isVersion), slices.DeleteFunc(keys, isVersion))
	}
	for path, of := range map[string]any{
		"State": status{}, "Alarms": AlarmList{}, "Applied": applied{}, "Token": issued{}, "Problem": Problem{}, "Problem/properties/errors/items": fault{},
	} {
		var keys []string
		for _, field := range reflect.VisibleFields(reflect.TypeOf(of)) {
			keys = append(keys, strings.TrimSuffix(field.Tag.Get("json"), ",omitempty"))
		}
		sameSet(t, path, slices.Collect(maps.Keys(at(t, strings.Split("components/schemas/"+path+"/properties", "/")...))), keys)
	}
}

func TestQuota(t *testing.T) {
	var q Quota
	now, taken := time.Now(), 0
	for range 2 * changesPerMinute {
		if q.Take("a", now) {
			taken++
		}
	}
	if taken != changesPerMinute || !q.Take("b", now) || !q.Take("a", now.Add(time.Minute)) {
		t.Errorf("%d changes were allowed, or another PBX or minute got none", taken)
	}
}
