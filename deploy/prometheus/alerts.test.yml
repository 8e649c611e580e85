# promtool test rules alerts.test.yml
rule_files: [alerts.yml]

tests:
  - name: a worker is sound for twenty minutes, and then everything goes wrong
    interval: 1m
    input_series:
      - series: up{job="indexd"}
        values: 1x20 0x20
      - series: indexd_ready{job="indexd"}
        values: 1x20 0x20
      - series: indexd_link_up{job="indexd",link="redis"}
        values: 1x20 0x20
      - series: indexd_lag_seconds{job="indexd"}
        values: 1x20 45x20
      - series: indexd_clock_age_seconds{job="indexd"}
        values: 2x20 60+60x20
      - series: indexd_indices{job="indexd",status="ok"}
        values: 10x20 7x20
      - series: indexd_indices{job="indexd",status="waiting"}
        values: 0x20 1x20
      - series: indexd_indices{job="indexd",status="overdue"}
        values: 0x20 1x20
      - series: indexd_indices{job="indexd",status="stale"}
        values: 0x20 1x20
      - series: indexd_indices{job="indexd",status="restating"}
        values: 0x16 1 1 0x22
      - series: indexd_indices{job="indexd",status="held"}
        values: 0x20 1x20
      - series: indexd_open_alerts{job="indexd"}
        values: 0x20 2x20
      - series: indexd_pending{job="indexd",kind="message"}
        values: 0x20 1x20
      - series: indexd_sessions{job="indexd",state="stalled"}
        values: 0x20 1x20
      - series: indexd_sessions{job="indexd",state="stale"}
        values: 0x20 1x20
      - series: indexd_outbox_messages{job="indexd"}
        values: 0 9 0 9 0 9 0 9 0 9 0 9 0 9 0 9 0 9 0 9 0 9x20
      - series: indexd_rejections_total{job="indexd"}
        values: 3x20 3+1x20
      - series: indexd_incidents_total{job="indexd",kind="offset_lost"}
        values: _x21 1x20
      - series: indexd_redis_hazard{job="indexd",hazard="redis_evicts"}
        values: 0x20 1x20
      - series: indexd_shards{job="indexd"}
        values: 8x41
      - series: indexd_shards_owned{job="indexd"}
        values: 8x20 4x20
      - series: indexd_tick_latency_seconds_bucket{job="indexd",le="1.0"}
        values: 0+60x20 1200+50x20
      - series: indexd_tick_latency_seconds_bucket{job="indexd",le="2.5"}
        values: 0+60x41
      - series: indexd_tick_latency_seconds_bucket{job="indexd",le="+Inf"}
        values: 0+60x41
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 20m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 38m
        exp_samples:
          - {labels: '{alertname="IndexdDown"}', value: 1}
          - {labels: '{alertname="IndexdNotReady"}', value: 1}
          - {labels: '{alertname="IndexdLinkDown"}', value: 1}
          - {labels: '{alertname="IndexdLagging"}', value: 1}
          - {labels: '{alertname="IndexdClockStopped"}', value: 1}
          - {labels: '{alertname="IndexdClosesMissing"}', value: 3}
          - {labels: '{alertname="IndexdAlertsOpen"}', value: 1}
          - {labels: '{alertname="IndexdApprovalNeeded"}', value: 1}
          - {labels: '{alertname="IndexdClosesDegraded"}', value: 1}
          - {labels: '{alertname="IndexdTicksStalled"}', value: 1}
          - {labels: '{alertname="IndexdTicksStale"}', value: 1}
          - {labels: '{alertname="IndexdOutboxStuck"}', value: 1}
          - {labels: '{alertname="IndexdRejections"}', value: 1}
          - {labels: '{alertname="IndexdInputLost"}', value: 1}
          - {labels: '{alertname="IndexdRedisUnsafe"}', value: 1}
          - {labels: '{alertname="IndexdShardsUnowned"}', value: 1}
          - {labels: '{alertname="IndexdTicksSlow"}', value: 1}

  - name: no worker is scraped at all
    interval: 1m
    alert_rule_test:
      - alertname: IndexdDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: indexd, severity: critical}
            exp_annotations: {summary: A worker does not answer. See its log.}

  - name: two workers share the shards beside a standby, and an old incident is over
    interval: 1m
    input_series:
      - {series: 'up{job="indexd"}', values: 1x90}
      - {series: 'indexd_shards{job="indexd",instance="a"}', values: 8x90}
      - {series: 'indexd_shards{job="indexd",instance="b"}', values: 8x90}
      - {series: 'indexd_shards_owned{job="indexd",instance="a"}', values: 4x90}
      - {series: 'indexd_shards_owned{job="indexd",instance="b"}', values: 4x90}
      - {series: 'indexd_shards_owned{job="indexd",instance="c"}', values: 0x90}
      - {series: 'indexd_incidents_total{job="indexd",kind="state_lost"}', values: 1x90}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 80m
        exp_samples: []
