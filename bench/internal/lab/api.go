package lab

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// apiClient keeps its connection, as a provisioning system does, and waits for an import.
var apiClient = &http.Client{Timeout: 5 * time.Minute, Transport: &http.Transport{}}

// Provision sends JSON to a path below /api/v1, with the admin token of the node that was started in dir.
func (n *Node) Provision(dir, method, path string, body []byte) error {
	token, err := os.ReadFile(filepath.Join(dir, "data", "admin.token"))
	if err != nil {
		return err
	}
	request, err := http.NewRequest(method, "http://"+n.Admin.String()+"/api/v1"+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+string(bytes.TrimSpace(token)))
	request.Header.Set("Content-Type", "application/json")
	response, err := apiClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode >= http.StatusMultipleChoices {
		return fmt.Errorf("%s %s: %s: %.500s", method, path, response.Status, text)
	}
	return err
}
