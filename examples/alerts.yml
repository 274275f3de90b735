# Prometheus alert rules for Bloomery. docs/operations.md says how to scrape it.
groups:
  - name: bloomery
    rules:
      - alert: BloomeryDown
        expr: up{job="bloomery"} == 0 or bloomery_ready == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} serves no lookups."
      - alert: BloomeryFilterStale
        expr: bloomery_filter_concern{concern="stale"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.key }} is not being kept current, so its readers query the database. Check bloomery follow."
      - alert: BloomeryFilterHidRows
        expr: increase(bloomery_filter_hidden_rows_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: "An audit found a row that {{ $labels.key }} reported absent. Something writes to its table without logging."
      - alert: BloomeryFilterOverRate
        expr: bloomery_filter_estimated_error_rate > 2 * bloomery_filter_asked_error_rate
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.key }} lets too many absent items through. Rebuild it with a larger capacity."
      - alert: BloomeryFilterFull
        expr: bloomery_filter_concern{concern="full"}
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.key }} refuses adds. Rebuild it with a larger capacity."
      - alert: BloomeryFilterFillsSoon
        expr: bloomery_filter_fill_ratio < 1 and predict_linear(bloomery_filter_fill_ratio[6h], 3 * 86400) > 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.key }} will reach its capacity within three days."
      - alert: BloomeryFilterNeedsRebuild
        expr: bloomery_filter_concern{concern=~"many-layers|incomplete|unfinished|rebuild-failed"}
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.key }}: {{ $labels.concern }}. Run bloomery info for what to do."
      - alert: BloomeryFilterMissing
        expr: rate(bloomery_missing_key_lookups_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Clients of {{ $labels.instance }} read a filter that does not exist, which reports every item absent."
      - alert: BloomeryMemoryNearLimit
        expr: bloomery_memory_used_bytes > 0.9 * (bloomery_memory_max_bytes > 0)
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} will soon be unable to create or grow filters."
      - alert: BloomeryCannotSave
        expr: bloomery_log_last_write_ok == 0 or bloomery_snapshot_last_ok == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot write to its disk."
      - alert: BloomeryReplicaCutOff
        expr: bloomery_replication_link_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost its primary."
      - alert: BloomeryWritesWaitForLeases
        expr: rate(bloomery_lease_wait_seconds_total[5m]) > 0.1 * rate(bloomery_lease_waits_total[5m])
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A mirror or a replica delays the writes of {{ $labels.instance }} by over 100 ms on average."
