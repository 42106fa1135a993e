//go:build interop

package interop

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

// browser is a tab of headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

// refusal is what Chromium logs for an API's answer that the tests ask for: a wrong token, a read-only store, a faulty edit.
var refusal = regexp.MustCompile(`status of (401|409|422) `)

// startBrowser fails the test if a page logs anything else, as it does for an exception or a breach of its policy.
func startBrowser(t *testing.T) *browser {
	program, err := lab.Find("chromium", "chromium")
	must(t, err)
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(program), chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WindowSize(1280, 900))
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	messages, read := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(read)
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.Type != "debug" && (message.Source != "network" || !refusal.MatchString(message.Text)) {
				t.Errorf("the browser logged: %v (%s)", message, message.URL)
			}
		}
	}()
	t.Cleanup(func() {
		_ = chromedp.Cancel(ctx) // lets it finish with its profile before that is removed
		closeTab()
		release()
		<-read
	})
	return &browser{t, ctx}
}

func (b *browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, lab.Patience)
	defer cancel()
	must(b.t, chromedp.Do(ctx, actions...))
}

func (b *browser) run(script string) {
	b.t.Helper()
	b.do(chromedp.Evaluate[chromedp.Void](script))
}

// await waits until an expression is true in the page.
func (b *browser) await(format string, args ...any) {
	b.t.Helper()
	expression := fmt.Sprintf(format, args...)
	for end := time.Now().Add(lab.Patience); ; time.Sleep(20 * time.Millisecond) {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		if holds {
			return
		}
		if time.Now().After(end) {
			text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			b.t.Fatalf("never true: %s (%v). The page says:\n%s", expression, err, text)
		}
	}
}

// find is an expression for the first element that a selector matches and that has a text.
func find(selector, text string) string {
	return fmt.Sprintf("[...document.querySelectorAll(%q)].find((e) => e.textContent.includes(%q))", selector, text)
}

func (b *browser) sees(selector string, texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.await("%s", find(selector, text))
	}
}

func (b *browser) focus(selector, text string) {
	b.t.Helper()
	b.await("(%[1]s?.focus(), document.activeElement === %[1]s)", find(selector, text))
}

// press works a link or a button from the keyboard.
func (b *browser) press(selector, text string) {
	b.t.Helper()
	b.focus(selector, text)
	b.do(chromedp.KeyEvent("\r"))
}

// fill types over what a control holds. A line end is the Enter key.
func (b *browser) fill(name, text string) {
	b.t.Helper()
	b.focus("[name="+name+"]", "")
	b.run("document.activeElement.select()")
	b.do(chromedp.KeyEvent(strings.ReplaceAll(text, "\n", "\r")))
}

// fits checks that the page needs no sideways scrolling on a small telephone, and that no card hides what overflows.
func (b *browser) fits() {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(360, 740))
	b.await(`innerWidth === 360 && [document.documentElement, ...document.querySelectorAll('.card, .table')].every((e) => e.scrollWidth <= e.clientWidth)`)
	b.do(chromedp.EmulateViewport(1280, 900))
}
