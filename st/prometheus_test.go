package st

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
	simhss "github.com/trunkline-sip/trunkline/st/internal/sim/hss"
	"github.com/trunkline-sip/trunkline/st/internal/sim/mrfp"
	"github.com/trunkline-sip/trunkline/st/internal/sim/redistest"
)

const monitoringDir = "../docs/monitoring/"

func promtool(t *testing.T, input string, arguments ...string) {
	t.Helper()
	program, err := exec.LookPath("promtool")
	if err != nil {
		t.Skip("promtool, of the Debian package prometheus, is not installed")
	}
	cmd := exec.Command(program, arguments...)
	cmd.Stdin = strings.NewReader(input)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", arguments, err, output)
	}
}

// startWithEverything starts a node with an HSS, a CDF, a details server, files, a media server and Redis.
func startWithEverything(t *testing.T) *hssRig {
	r := newHSSRig(t, simhss.Config{})
	r.seed(r.sim, r.acmeDoc())
	media, err := mrfp.Start(0, 0)
	must(t, err)
	t.Cleanup(media.Close)
	sections := clusterSection("st1", redistest.Start(t).URL()) +
		fmt.Sprintf("charging: {%s, files: {dir: calls}}\nmcid: {%s}\n", peerList(startCDF(t, cdf.Config{})), peerList(startCDF(t, cdf.Config{Host: "cds.ims.example"}))) +
		fmt.Sprintf("announcements: {server: {h248: %q, listen: \"127.0.0.1:0\"}}\n", media.Address())
	r.serve("", "profiles:", sections+"profiles:").awaitMetric(clusterUp, 1)
	return r
}

// promQuery is an expression, with the text in which its labels are shown.
type promQuery struct {
	Expr, Alert  string
	LegendFormat string `json:"legendFormat"`
	Annotations  struct{ Summary string }
}

func alertQueries(t *testing.T) (all []promQuery) {
	var file struct{ Groups []struct{ Rules []promQuery } }
	text, err := os.ReadFile(monitoringDir + "alerts.yaml")
	must(t, cmp.Or(err, yaml.Unmarshal(text, &file)))
	for _, group := range file.Groups {
		all = append(all, group.Rules...)
	}
	return all
}

func dashboardQueries(t *testing.T) (all []promQuery) {
	var file struct {
		Panels     []struct{ Targets []promQuery }
		Templating struct{ List []struct{ Query string } }
	}
	text, err := os.ReadFile(monitoringDir + "grafana.json")
	must(t, cmp.Or(err, json.Unmarshal(text, &file)))
	for _, panel := range file.Panels {
		all = append(all, panel.Targets...)
	}
	for _, variable := range file.Templating.List {
		if m := regexp.MustCompile(`^label_values\((.+), (\w+)\)$`).FindStringSubmatch(variable.Query); m != nil {
			all = append(all, promQuery{Expr: fmt.Sprintf("count by (%s) (%s)", m[2], m[1])})
		}
	}
	return all
}

var (
	promSelector = regexp.MustCompile(`([a-zA-Z_]\w*)(\{[^}]*\})?( ?\()?`)
	promMatcher  = regexp.MustCompile(`(\w+)(?:=|!=|=~|!~)"([^"]*)"`)
	promGrouping = regexp.MustCompile(`\b(?:by|without|on|ignoring) \(([^)]*)\)`)
	promRange    = regexp.MustCompile(`\[[^]]*\]`)
	promShown    = regexp.MustCompile(`\{\{ ?(?:\$labels\.)?(\w+) ?\}\}`)
)

// scrape has the values of each label of each metric.
type scrape map[string]map[string][]string

func parseScrape(page string) scrape {
	s := scrape{}
	for line := range strings.Lines(page + "up{job=\"trunkline\"} 1\n") { // which Prometheus adds, as it does the instance
		if strings.HasPrefix(line, "#") {
			continue
		}
		m := promSelector.FindStringSubmatch(line)
		if s[m[1]] == nil {
			s[m[1]] = map[string][]string{"instance": {"$instance"}}
		}
		for _, label := range promMatcher.FindAllStringSubmatch(m[2], -1) {
			s[m[1]][label[1]] = append(s[m[1]][label[1]], label[2])
		}
	}
	return s
}

// lacks returns what a query names and the node has not.
func (s scrape) lacks(q promQuery) (missing []string) {
	var labels []string
	for _, m := range slices.Concat(promGrouping.FindAllStringSubmatch(q.Expr, -1), promShown.FindAllStringSubmatch(q.LegendFormat+q.Annotations.Summary, -1)) {
		labels = append(labels, strings.Fields(strings.ReplaceAll(m[1], ",", " "))...)
	}
	for _, m := range promSelector.FindAllStringSubmatch(promGrouping.ReplaceAllString(promRange.ReplaceAllString(q.Expr, ""), "("), -1) {
		if isFunction := m[3] != ""; isFunction {
			continue
		}
		if s[m[1]] == nil {
			missing = append(missing, m[1])
		}
		for _, label := range labels {
			if s[m[1]][label] == nil {
				missing = append(missing, label)
			}
		}
		for _, matcher := range promMatcher.FindAllStringSubmatch(m[2], -1) {
			for value := range strings.SplitSeq(matcher[2], "|") {
				if !slices.Contains(s[m[1]][matcher[1]], value) {
					missing = append(missing, matcher[1]+"="+value)
				}
			}
		}
	}
	return missing
}

func TestPrometheusFindsWhatTheRulesAndTheDashboardAsk(t *testing.T) {
	r := startWithEverything(t)
	fresh := parseScrape(r.get("/metrics").body) // before any traffic, since an alert needs its series from the start
	for _, q := range slices.Concat(alertQueries(t), dashboardQueries(t)) {
		if missing := fresh.lacks(q); q.Expr == "" || missing != nil {
			t.Errorf("the node has no %v for %q", missing, q.Expr)
		}
	}
	wrong := promQuery{Expr: `sum by (kind) (rate(trunkline_calls_total{case="x"}[1m])) / calls`}
	equal(t, "what a wrong query lacks", fmt.Sprint(fresh.lacks(wrong)), "[kind case=x calls kind]")

	r.reaches(r.pbx, acmeNumber)
	r.refuses("tel:+15550100", parser.StatusNotFound)
	r.core.Request("STRANGE", "sip:strange@strange.example")
	r.core.Request("INVITE", "strange:strange")
	r.core.Request("INVITE", acmeNumber, "Require: strange")
	await(t, "the refusals", func() bool { return strings.Count(r.get("/metrics").body, "\ntrunkline_refusals_total{") >= 7 })
	page := r.get("/metrics").body
	contains(t, page, "\ntrunkline_call_setup_seconds_bucket{le=\"+Inf\"} 1\n", "\ntrunkline_call_setup_seconds_count 1\n", fmt.Sprintf(",version=%q} 1\n", Version()))
	equal(t, "whether the network's text is in the metrics", regexp.MustCompile(`(?i)strange|acme|15550100`).MatchString(page), false)
	promtool(t, page, "check", "metrics")
}

func TestPrometheusAcceptsTheRulesAndTheDashboard(t *testing.T) {
	t.Parallel()
	tests, err := os.ReadFile(monitoringDir + "alerts_test.yaml")
	must(t, err)
	var critical []string
	for _, kind := range alarm.Kinds() {
		if kind.Severity == alarm.Critical {
			critical = append(critical, kind.ID)
		}
	}
	for _, q := range alertQueries(t) {
		contains(t, string(tests), "alertname: "+q.Alert+"\n")
		if strings.Contains(q.Expr, "trunkline_alarm_active") {
			contains(t, q.Expr, `~"`+strings.Join(critical, "|")+`"`)
		}
	}
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, q := range dashboardQueries(t) {
		rules += fmt.Sprintf("  - {record: panel%d, expr: %q}\n", i, strings.NewReplacer("$__rate_interval", "1m", "$instance", "a").Replace(q.Expr))
	}
	dashboard := t.TempDir() + "/dashboard.yaml"
	must(t, os.WriteFile(dashboard, []byte(rules), 0o600))
	promtool(t, "", "check", "rules", monitoringDir+"alerts.yaml", dashboard)
	promtool(t, "", "test", "rules", monitoringDir+"alerts_test.yaml")
}
