# For `promtool test rules`. All is well for twenty minutes, and then everything goes wrong.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="i", job="fibforge-server"}', values: 1x20 0x20 }
      - { series: 'fibforge_ready{instance="i"}', values: 1x20 0x20 }
      - { series: 'fibforge_alarms{instance="i"}', values: 0x20 1x20 }
      - { series: 'fibforge_link_failing{instance="i", card="a"}', values: 0x20 1x20 }
      - { series: 'fibforge_link_lag_seconds{instance="i", card="b"}', values: 1x20 60x20 }
      - { series: 'fibforge_link_resource_used{instance="i", card="a", resource="sram"}', values: 50x20 95x20 }
      - { series: 'fibforge_card_state_failing{instance="i"}', values: 0x20 1x20 }
      - { series: 'fibforge_card_device_failing{instance="i"}', values: 0x20 1x20 }
      - { series: 'fibforge_feeds{instance="i", state="stale"}', values: 0x20 1x20 }
      - { series: 'fibforge_link_resource_capacity{instance="i", card="a", resource="sram"}', values: 100x41 }
      - { series: 'fibforge_patch_delay_seconds_bucket{instance="i", le="1.0"}', values: 0+1x20 20x20 }
      - { series: 'fibforge_patch_delay_seconds_bucket{instance="i", le="2.0"}', values: 0+1x41 }
      - { series: 'fibforge_patch_delay_seconds_bucket{instance="i", le="+Inf"}', values: 0+1x41 }
      - { series: 'fibforge_errors_total{instance="i", cause="bad_feed"}', values: 0x20 0+5x20 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 20m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="FibforgeDown"}', value: 1 }
          - { labels: '{alertname="FibforgeNotReady"}', value: 1 }
          - { labels: '{alertname="FibforgeAlarm"}', value: 1 }
          - { labels: '{alertname="FibforgeCardFailing"}', value: 1 }
          - { labels: '{alertname="FibforgeCardBehind"}', value: 1 }
          - { labels: '{alertname="FibforgeCardNearlyFull"}', value: 1 }
          - { labels: '{alertname="FibforgeCardCannotStore"}', value: 1 }
          - { labels: '{alertname="FibforgeDeviceFailing"}', value: 1 }
          - { labels: '{alertname="FibforgeFeedStale"}', value: 1 }
          - { labels: '{alertname="FibforgePatchesSlow"}', value: 1 }
          - { labels: '{alertname="FibforgeErrors"}', value: 1 }
