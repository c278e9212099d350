# Prometheus alert rules, for hourly rounds. docs/operations.md says what to do about each.
groups:
  - name: tec
    rules:
      - alert: TecRedisDown
        expr: min(tec_redis_up) == 0
        for: 1m
        labels: { severity: page }
        annotations: { summary: An API process cannot reach Redis. It answers 503. }

      - alert: TecErrors
        expr: >
          sum(rate(tec_request_duration_seconds_count{status=~"5.."}[5m]))
          / sum(rate(tec_request_duration_seconds_count[5m])) > 0.01
        for: 5m
        labels: { severity: page }
        annotations: { summary: More than 1% of requests fail. }

      - alert: TecSlowLists
        expr: >
          histogram_quantile(0.99, sum by (le) (
            rate(tec_request_duration_seconds_bucket{route="/recommendations/{worker_id}"}[5m])
          )) > 0.1
        for: 10m
        labels: { severity: ticket }
        annotations: { summary: The p99 of lists is above 100 ms. }

      - alert: TecScorerDown
        expr: max(tec_scorer_up) == 0
        for: 10m
        labels: { severity: ticket }
        annotations: { summary: No scorer has reported. The last tables are still served. }

      - alert: TecStaleTable
        expr: max by (market) (tec_table_age_seconds) > 2 * 3600
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "No round of {{ $labels.market }} has closed for two hours." }

      - alert: TecArchiveBacklog
        expr: max by (market) (tec_archive_backlog_rounds) > 2
        labels: { severity: ticket }
        annotations: { summary: "Closed rounds of {{ $labels.market }} are piling up in Redis." }

      - alert: TecExposureUnrecorded
        expr: sum(rate(tec_exposure_unrecorded_total[5m])) > 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: Lists are served but not recorded. Redis is full or read-only. }

      - alert: TecEventsRejected
        expr: >
          sum(rate(tec_events_total{outcome="rejected"}[15m]))
          / sum(rate(tec_events_total[15m])) > 0.01
        for: 15m
        labels: { severity: ticket }
        annotations: { summary: More than 1% of events are rejected. }

      - alert: TecHighFallbackShare
        expr: max by (market) (tec_fallback_share) > 0.5
        for: 3h
        labels: { severity: ticket }
        annotations: { summary: "Lists in {{ $labels.market }} are close to Greedy." }
