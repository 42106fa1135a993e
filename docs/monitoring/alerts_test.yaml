# For promtool test rules. Each alert is seen quiet, and then firing.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="trunkline",instance="n1"}', values: 1 1 0x5}
    alert_rule_test:
      - {alertname: TrunklineDown, eval_time: 2m}
      - alertname: TrunklineDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: n1, job: trunkline}
            exp_annotations: {summary: "n1 does not answer scrapes."}
  - interval: 1m
    input_series:
      - {series: 'trunkline_alarm_active{alarm="spool_full",instance="n1"}', values: 0 0 1 1}
      - {series: 'trunkline_alarm_active{alarm="overload",instance="n1"}', values: 1x3}
    alert_rule_test:
      - {alertname: TrunklineCriticalAlarm, eval_time: 1m}
      - alertname: TrunklineCriticalAlarm
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: n1, alarm: spool_full}
            exp_annotations: {summary: "n1 has the alarm spool_full; run trunkline alarms."}
  - interval: 1m
    input_series:
      - {series: 'trunkline_alarm_active{alarm="pbx_no_route",instance="n1"}', values: 0x4 1 0 1 0}
      - {series: 'trunkline_alarm_active{alarm="spool_full",instance="n1"}', values: 1x8}
    alert_rule_test:
      - {alertname: TrunklineAlarm, eval_time: 4m}
      - alertname: TrunklineAlarm
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, instance: n1, alarm: pbx_no_route}
            exp_annotations: {summary: "n1 has the alarm pbx_no_route; run trunkline alarms."}
  - interval: 1m
    input_series:
      - {series: 'trunkline_administrative_state{state="unlocked",instance="n1"}', values: 1 0x20}
    alert_rule_test:
      - {alertname: TrunklineOutOfService, eval_time: 10m}
      - alertname: TrunklineOutOfService
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: n1, state: unlocked}
            exp_annotations: {summary: "n1 takes no calls; run trunkline state unlocked."}
  - interval: 1m
    input_series:
      - {series: 'trunkline_refusals_total{cause="call_limit",instance="n1"}', values: 0x4 1x4}
    alert_rule_test:
      - {alertname: TrunklineFull, eval_time: 4m}
      - alertname: TrunklineFull
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: n1, cause: call_limit}
            exp_annotations: {summary: "n1 refuses calls for want of room; raise its limits or add a node."}
  - interval: 1m
    input_series:
      - {series: 'trunkline_calls_active{instance="n1"}', values: 95x20}
      - {series: 'trunkline_licensed_calls{instance="n1"}', values: 0x9 100x10}
    alert_rule_test:
      - {alertname: TrunklineLicenceNearlyUsed, eval_time: 9m}
      - alertname: TrunklineLicenceNearlyUsed
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: n1}
            exp_annotations: {summary: "n1 carries over 90% of its licensed calls."}
  - interval: 1m
    input_series:
      - {series: 'trunkline_calls_total{case="terminating",instance="n1"}', values: 0+1x19 80+60x20}
      - {series: 'trunkline_calls_answered_total{case="terminating",instance="n1"}', values: 0x19 6+6x20}
    alert_rule_test:
      - {alertname: TrunklineFewCallsAnswered, eval_time: 19m}
      - alertname: TrunklineFewCallsAnswered
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, instance: n1}
            exp_annotations: {summary: "Under 30% of the calls through n1 are answered."}
  - interval: 1m
    input_series:
      - {series: 'trunkline_call_setup_seconds_bucket{le="5",instance="n1"}', values: 0+60x15 900x20}
      - {series: 'trunkline_call_setup_seconds_bucket{le="10",instance="n1"}', values: 0+60x36}
      - {series: 'trunkline_call_setup_seconds_bucket{le="+Inf",instance="n1"}', values: 0+60x36}
    alert_rule_test:
      - {alertname: TrunklineSlowSetup, eval_time: 15m}
      - alertname: TrunklineSlowSetup
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: n1}
            exp_annotations: {summary: "Over 5% of the calls through n1 take more than 5 s to ring."}
  - interval: 1m
    input_series:
      - {series: 'trunkline_transport_drops_total{cause="queue_full",instance="n1"}', values: 0 9x9 10+5x10}
    alert_rule_test:
      - {alertname: TrunklineDropsMessages, eval_time: 7m}
      - alertname: TrunklineDropsMessages
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, instance: n1, cause: queue_full}
            exp_annotations: {summary: "n1 keeps dropping messages: queue_full."}
  - interval: 1m
    input_series:
      - {series: 'trunkline_panics_total{instance="n1"}', values: 0x4 1x4}
    alert_rule_test:
      - {alertname: TrunklinePanicked, eval_time: 4m}
      - alertname: TrunklinePanicked
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: n1}
            exp_annotations: {summary: "A service panicked on n1; the log has the stack."}
  - interval: 1m
    input_series:
      - {series: 'trunkline_log_dropped_total{instance="n1"}', values: 0x4 7x4}
    alert_rule_test:
      - {alertname: TrunklineLogNotRead, eval_time: 4m}
      - alertname: TrunklineLogNotRead
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: n1}
            exp_annotations: {summary: "n1 loses lines of its log; check what reads its standard error."}
