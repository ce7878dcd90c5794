groups:
  - name: fibforge
    rules:
      - alert: FibforgeDown
        expr: up{job=~"fibforge.*"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: FibforgeNotReady
        expr: fibforge_ready == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no current table"

      - alert: FibforgeAlarm
        expr: fibforge_alarms > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has an alarm; its page says what"

      - alert: FibforgeCardFailing
        expr: fibforge_link_failing == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Card {{ $labels.card }} cannot be reached or programmed"

      - alert: FibforgeCardBehind
        expr: fibforge_link_lag_seconds > 10 unless fibforge_link_failing == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Card {{ $labels.card }} forwards with an old table"

      - alert: FibforgeCardNearlyFull
        expr: fibforge_link_resource_used / fibforge_link_resource_capacity > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Card {{ $labels.card }} is running out of {{ $labels.resource }}"

      - alert: FibforgeCardCannotStore
        expr: fibforge_card_state_failing == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} may lose its table in a restart"

      - alert: FibforgeDeviceFailing
        expr: fibforge_card_device_failing == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not forward as its table says; `fibforge status --card` says why"

      - alert: FibforgeFeedStale
        expr: fibforge_feeds{state="stale"} > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A feed of {{ $labels.instance }} has dropped"

      - alert: FibforgePatchesSlow
        expr: histogram_quantile(0.99, rate(fibforge_patch_delay_seconds_bucket[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Changes take {{ $labels.instance }} over a second to ship"

      - alert: FibforgeErrors
        expr: increase(fibforge_errors_total{cause!="card_failure"}[10m]) > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps counting {{ $labels.cause }}"
