package console

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"strings"
	"testing"
)

func get(name string) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	Handler().ServeHTTP(response, httptest.NewRequest(http.MethodGet, Path+name, nil))
	return response
}

var (
	reference = regexp.MustCompile(`(?m)^import .* from '([^']+)'|<(?:link|script) .*(?:href|src)="([^"]+)"`)
	markup    = regexp.MustCompile(`(inner|outer)HTML|insertAdjacentHTML|document\.write|\beval\(|<style| style=|<script>`)
)

func TestEveryFileIsServedAndStaysWithinThePolicy(t *testing.T) {
	used := map[string]bool{"index.html": true}
	var names []string
	err := fs.WalkDir(files, "web", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			names = append(names, strings.TrimPrefix(name, "web/"))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range names {
		response := get(name)
		if response.Header().Get("Content-Type") == "" || !strings.HasPrefix(response.Header().Get("Content-Security-Policy"), "default-src 'none';") {
			t.Errorf("%s has the headers %v", name, response.Header())
		}
		if found := markup.FindString(response.Body.String()); found != "" {
			t.Errorf("%s has %s", name, found)
		}
		for _, match := range reference.FindAllStringSubmatch(response.Body.String(), -1) {
			target := path.Join(path.Dir(name), match[1]+match[2])
			used[target] = true
			if get(target).Code != http.StatusOK {
				t.Errorf("%s refers to %s, which is not embedded", name, target)
			}
		}
	}
	for _, name := range names {
		if !used[name] {
			t.Errorf("nothing refers to %s", name)
		}
	}
}

func TestOnlyFilesAreServed(t *testing.T) {
	for name, want := range map[string]int{"": 200, "main.js": 200, "pages": 404, "pages/": 404, "absent.js": 404, "../console.go": 404} {
		if got := get(name).Code; got != want {
			t.Errorf("%q: status %d, want %d", name, got, want)
		}
	}
}
