package explain

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// MaxSaved is the size of the largest file of a message. It leaves room for UTF-16 and padding.
const MaxSaved = 4 * parser.MaxMessage

var (
	requestLine   = regexp.MustCompile(`(?i)^\S+ +\S.* SIP/[0-9.]+$`)
	contentLength = regexp.MustCompile(`(?i)^(content-length|l)[ \t]*:`)
)

// Restore returns a request, as a person has saved or pasted it, as it was on the
// wire: in UTF-8, unindented, with CRLF and the Content-Length of its body.
func Restore(saved []byte) (string, error) {
	if len(saved) > MaxSaved {
		return "", mistakef("the message is larger than any SIP message, which has at most %d bytes", parser.MaxMessage)
	}
	text := string(saved)
	if bytes.IndexByte(saved[:min(len(saved), 8)], 0) >= 0 { // UTF-16 or UTF-32, or no text at all
		var err error
		if text, err = yamlfile.CleanText(saved); err != nil {
			return "", mistakef("the message cannot be read: %v", err)
		}
	}
	if text = strings.TrimPrefix(text, "\ufeff"); !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	head, body := splitMessage(text)
	switch {
	case len(head) == 0:
		return "", mistakef("the message is empty")
	case strings.HasPrefix(head[0], "SIP/"):
		return "", mistakef("the message is a response; give the request that it answers")
	case !requestLine.MatchString(head[0]):
		return "", mistakef(`the message starts with %.60q, and not with a line such as "INVITE sip:+4687190123@ims.example SIP/2.0"`, head[0])
	}
	var restored strings.Builder
	for _, line := range head {
		if !contentLength.MatchString(line) {
			restored.WriteString(line + "\r\n")
		}
	}
	restored.WriteString("Content-Length: " + strconv.Itoa(len(body)) + "\r\n\r\n" + body)
	return restored.String(), nil
}

// splitMessage returns the lines before the first blank one, and the body.
func splitMessage(text string) (head []string, body string) {
	var indent string
	asSent := true
	for text != "" {
		var line string
		line, text, _ = strings.Cut(text, "\n")
		content := strings.TrimRight(line, " \t\r")
		if content == "" && head != nil {
			break
		}
		if content == "" {
			continue
		}
		if head == nil {
			indent = content[:len(content)-len(strings.TrimLeft(content, " \t"))]
			asSent = indent == "" && strings.HasSuffix(line, "\r")
		}
		head = append(head, strings.TrimPrefix(content, indent))
	}
	return head, restoreBody(text, indent, asSent)
}

// restoreBody leaves alone a body that may be binary, in a message whose line ends have been kept.
func restoreBody(text, indent string, asSent bool) string {
	trimmed := strings.TrimRight(text, " \t\r\n")
	switch {
	case trimmed == "":
		return ""
	case asSent && !strings.HasPrefix(text, "v="):
		return text
	}
	var body strings.Builder
	for line := range strings.Lines(trimmed) {
		body.WriteString(strings.TrimRight(strings.TrimPrefix(line, indent), "\r\n") + "\r\n")
	}
	return body.String()
}
