# The workers must be scraped under the job name indexd.
groups:
  - name: indexd
    rules:
      - alert: IndexdDown
        expr: up{job="indexd"} == 0 or absent(up{job="indexd"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A worker does not answer. See its log."

      - alert: IndexdShardsUnowned
        expr: sum by (job) (indexd_shards_owned) < max by (job) (indexd_shards)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Some indices are run by no worker. See each worker's /readyz."

      - alert: IndexdNotReady
        expr: indexd_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A worker is not ready. Its /readyz gives the reasons."

      - alert: IndexdLinkDown
        expr: indexd_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.link }} link is down. The log's `disconnected` events give the cause."

      - alert: IndexdLagging
        expr: indexd_lag_seconds > 30
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A worker is behind its input, so closes wait and ticks are stale."

      - alert: IndexdClockStopped
        expr: indexd_clock_age_seconds > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The clock has stopped, so no day can close. See the worker that keeps the record."

      - alert: IndexdClosesMissing
        expr: indexd_indices{status=~"waiting|overdue|held"} > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Indices are {{ $labels.status }}. `indexd status` names them and what they need."

      - alert: IndexdClosesDegraded
        expr: indexd_indices{status=~"stale|no_level|restating"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Indices have the status {{ $labels.status }}. `indexd status` names them."

      - alert: IndexdAlertsOpen
        expr: indexd_open_alerts > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A level may be wrong. `indexd alerts` says why; correct it, or acknowledge the alert."

      - alert: IndexdApprovalNeeded
        expr: indexd_pending > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A {{ $labels.kind }} waits for approval. See `indexd pending`."

      - alert: IndexdTicksStalled
        expr: indexd_sessions{state="stalled"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Sessions are open and no ticks go out. See the indices' notices."

      - alert: IndexdTicksStale
        expr: indexd_sessions{state="stale"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Ticks rest on old prices. Check the market data feed."

      - alert: IndexdTicksSlow
        expr: histogram_quantile(0.99, rate(indexd_tick_latency_seconds_bucket[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "More than 1% of beats take over a second to reach a broker."

      - alert: IndexdOutboxStuck
        expr: min_over_time(indexd_outbox_messages[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Closes or notices are committed and not delivered. Check the brokers."

      - alert: IndexdRejections
        expr: increase(indexd_rejections_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Input was rejected. The topic index.rejected says what and why."

      # A kind's series begins at 1, which `increase` does not see.
      - alert: IndexdInputLost
        expr: >-
          increase(indexd_incidents_total[1h]) > 0
          or (indexd_incidents_total > 0 unless indexd_incidents_total offset 1h)
        labels: {severity: critical}
        annotations:
          summary: "Input or state may have been lost ({{ $labels.kind }}). Send the affected facts again."

      - alert: IndexdRedisUnsafe
        expr: indexd_redis_hazard == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Redis can lose data ({{ $labels.hazard }}). Set appendonly yes and maxmemory-policy noeviction."
