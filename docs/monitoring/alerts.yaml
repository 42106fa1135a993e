# Prometheus alert rules for Trunkline. Name this file under rule_files, and
# scrape the nodes in a job called "trunkline".
groups:
  - name: trunkline
    rules:
      - alert: TrunklineDown
        expr: up{job="trunkline"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      - alert: TrunklineCriticalAlarm
        expr: trunkline_alarm_active{alarm=~"licence_invalid|spool_full"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has the alarm {{ $labels.alarm }}; run trunkline alarms."

      # An average, so that an alarm that comes and goes is not missed.
      - alert: TrunklineAlarm
        expr: avg_over_time(trunkline_alarm_active{alarm!~"licence_invalid|spool_full"}[3m]) > 0.3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has the alarm {{ $labels.alarm }}; run trunkline alarms."

      - alert: TrunklineOutOfService
        expr: trunkline_administrative_state{state="unlocked"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes no calls; run trunkline state unlocked."

      - alert: TrunklineFull
        expr: increase(trunkline_refusals_total{cause="call_limit"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses calls for want of room; raise its limits or add a node."

      - alert: TrunklineLicenceNearlyUsed
        expr: trunkline_calls_active / (trunkline_licensed_calls > 0) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} carries over 90% of its licensed calls."

      - alert: TrunklineFewCallsAnswered
        expr: |
          sum without (case) (rate(trunkline_calls_answered_total[5m]))
            / (sum without (case) (rate(trunkline_calls_total[5m])) > 0.1) < 0.3
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Under 30% of the calls through {{ $labels.instance }} are answered."

      - alert: TrunklineSlowSetup
        expr: histogram_quantile(0.95, rate(trunkline_call_setup_seconds_bucket[5m])) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the calls through {{ $labels.instance }} take more than 5 s to ring."

      - alert: TrunklineDropsMessages
        expr: rate(trunkline_transport_drops_total{cause=~"queue_full|receive_buffer_full|send_buffer_full"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps dropping messages: {{ $labels.cause }}."

      - alert: TrunklinePanicked
        expr: increase(trunkline_panics_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A service panicked on {{ $labels.instance }}; the log has the stack."

      - alert: TrunklineLogNotRead
        expr: increase(trunkline_log_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses lines of its log; check what reads its standard error."
