# Prometheus alert rules, for hourly rounds. docs/how-to/operations.md says what to do about each.
# prometheus.yml has the scrape job that they expect, and alerts.test.yml has their unit tests.
groups:
  - name: tec
    rules:
      # Without metrics, none of the rules over them can fire.
      - alert: TecTargetAbsent
        expr: absent(tec_redis_up)
        for: 2m
        labels: { severity: page }
        annotations: { summary: No API process is being scraped. Check the targets and the key. }

      - alert: TecTargetDown
        expr: up{job="tec"} == 0
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "{{ $labels.instance }} is down, or refuses the scrape's key." }

      - alert: TecRedisDown
        expr: min(tec_redis_up) == 0
        for: 1m
        labels: { severity: page }
        annotations: { summary: An API process cannot reach Redis. It answers 503. }

      - alert: TecStoreEmptied
        expr: max(tec_store_emptied) == 1
        labels: { severity: page }
        annotations: { summary: Redis has lost the whole store. Restore a backup. }

      # This rule sees a loss that no running process witnessed. DELETE /markets/{market} also
      # lowers the count, so silence the rule when you delete a market.
      - alert: TecMarketsVanished
        expr: >
          max(tec_markets) < max(max_over_time(tec_markets[1d]))
          or (max(tec_markets) == 0 and max(max_over_time(tec_markets[14d])) > 0)
        for: 2m
        labels: { severity: page }
        annotations: { summary: Redis holds fewer markets than it did. }

      - alert: TecMarketLost
        expr: max by (market) (tec_market_lost) == 1
        labels: { severity: page }
        annotations: { summary: "Redis lost the settings and scores of {{ $labels.market }}." }

      - alert: TecBatchesParked
        expr: max(tec_parked_batches) > 0
        for: 30m
        labels: { severity: ticket }
        annotations: { summary: Events wait for a hash slot that has not finished moving. }

      # Unknown workers cause some 404s at all times, so the last day's share is the baseline.
      - alert: TecListsNotFound
        expr: >
          sum(rate(tec_request_duration_seconds_count{
            route="/recommendations/{worker_id}", status="404"}[5m]))
          / sum(rate(tec_request_duration_seconds_count{route="/recommendations/{worker_id}"}[5m]))
          > 0.05 +
          sum(rate(tec_request_duration_seconds_count{
            route="/recommendations/{worker_id}", status="404"}[1d]))
          / sum(rate(tec_request_duration_seconds_count{route="/recommendations/{worker_id}"}[1d]))
          and sum(increase(tec_request_duration_seconds_count{
            route="/recommendations/{worker_id}", status="404"}[5m])) > 10
        for: 5m
        labels: { severity: page }
        annotations: { summary: 404s on lists have jumped. Redis may have lost workers. }

      - alert: TecErrors
        expr: >
          sum(rate(tec_request_duration_seconds_count{status=~"5.."}[5m]))
          / sum(rate(tec_request_duration_seconds_count[5m])) > 0.01
        for: 5m
        labels: { severity: page }
        annotations: { summary: More than 1% of requests fail. }

      # A batch answers 200 even if all of its lists fail.
      - alert: TecBatchListsFailing
        expr: >
          sum(increase(tec_batch_lists_total{status!="200"}[1h]))
          / sum(increase(tec_batch_lists_total[1h])) > 0.25
          and sum(increase(tec_batch_lists_total{status!="200"}[1h])) > 10
        labels: { severity: ticket }
        annotations: { summary: Over a quarter of the lists asked for in batches fail. }

      - alert: TecListsEmpty
        expr: >
          2 * sum by (market) (increase(tec_empty_lists_total[15m]))
          > 10 + sum by (market) (increase(tec_served_lists_total[15m]))
        labels: { severity: page }
        annotations: { summary: "Most lists of {{ $labels.market }} are empty. Run tec status." }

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

      # Clocks may differ by a minute, as for the finding clock_ahead.
      - alert: TecTableInFuture
        expr: min by (market) (tec_table_age_seconds) < -60
        labels: { severity: ticket }
        annotations: { summary: "The table of {{ $labels.market }} is dated in the future." }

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

      # Offerings may come in one burst an hour, so the window is longer than that for events.
      - alert: TecOfferingsRejected
        expr: >
          sum(rate(tec_offerings_total{outcome="rejected"}[2h]))
          / sum(rate(tec_offerings_total[2h])) > 0.01
        for: 15m
        labels: { severity: ticket }
        annotations: { summary: More than 1% of offerings are rejected. }

      # An error already allows for the feed's own period, so this rule does not wait.
      - alert: TecFeedFailing
        expr: max by (feed, code) (tec_feed_finding{level="error"})
        labels: { severity: page }
        annotations: { summary: "{{ $labels.feed }} has the error {{ $labels.code }}. Run tec status." }

      - alert: TecFeedSuspect
        expr: max by (feed, code) (tec_feed_finding{level="warning"})
        for: 15m
        labels: { severity: ticket }
        annotations: { summary: "{{ $labels.feed }} has the warning {{ $labels.code }}. Run tec status." }

      # The finding is a warning after 26 hours, and an error after 48.
      - alert: TecDemandStopped
        expr: max by (market, level) (tec_demand_finding{code="demand_stopped"})
        for: 5m
        labels: { severity: '{{ if eq $labels.level "error" }}page{{ else }}ticket{{ end }}' }
        annotations: { summary: "No demand has arrived for {{ $labels.market }} in over a day." }

      - alert: TecCandidatesStale
        expr: max by (market) (tec_demand_finding{code="stale_candidates"})
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "The candidates of {{ $labels.market }} are over two days old." }

      - alert: TecDemandSuspect
        expr: max by (market, code) (tec_demand_finding{code!~"demand_stopped|stale_candidates"})
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.market }} has the finding {{ $labels.code }}. Run tec status."

      - alert: TecHighFallbackShare
        expr: max by (market) (tec_fallback_share) > 0.5
        for: 3h
        labels: { severity: ticket }
        annotations: { summary: "Lists in {{ $labels.market }} are close to Greedy." }
