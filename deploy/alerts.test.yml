# Unit tests of every rule in alerts.yml: promtool test rules deploy/alerts.test.yml
#
# A series has one sample a minute unless its test says otherwise. "1x9" is ten samples of 1, and
# "0+60x9" is ten samples that start at 0 and rise by 60.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: healthy data, close to each limit, raises no alert
    interval: 1m
    input_series:
      - { series: 'up{job="tec", instance="a"}', values: 1x240 }
      - { series: 'up{job="other", instance="b"}', values: 0x240 }
      - { series: tec_redis_up, values: 1x240 }
      - { series: tec_scorer_up, values: 1x240 }
      - { series: tec_store_emptied, values: 0x240 }
      - { series: tec_markets, values: 0x20 1x20 2x198 }
      - { series: 'tec_market_lost{market="north"}', values: 0x240 }
      - { series: 'tec_table_age_seconds{market="north"}', values: -50+60x119 -50+60x120 }
      - { series: 'tec_archive_backlog_rounds{market="north"}', values: 2x240 }
      - { series: 'tec_fallback_share{market="north"}', values: 0.5x240 }
      - { series: tec_exposure_unrecorded_total, values: 7x240 }
      - { series: 'tec_events_total{outcome="accepted"}', values: 0+500x240 }
      - { series: 'tec_events_total{outcome="duplicate"}', values: 0+500x240 }
      - { series: 'tec_events_total{outcome="rejected"}', values: 0+9x240 }
      - { series: 'tec_offerings_total{outcome="created"}', values: 0+10x240 }
      - { series: 'tec_offerings_total{outcome="unchanged"}', values: 0+990x240 }
      - { series: 'tec_offerings_total{outcome="rejected"}', values: 0+9x240 }
      - { series: 'tec_batch_lists_total{status="200"}', values: 0+760x240 }
      - { series: 'tec_batch_lists_total{status="404"}', values: 0+240x240 }
      - { series: 'tec_empty_lists_total{market="north"}', values: 0+400x240 }
      - { series: 'tec_served_lists_total{market="north"}', values: 0+800x240 }
      - series: &lists_200 >-
          tec_request_duration_seconds_count{route="/recommendations/{worker_id}", status="200"}
        values: 0+800x240
      - series: &lists_404 >-
          tec_request_duration_seconds_count{route="/recommendations/{worker_id}", status="404"}
        values: 0+200x240
      - series: &events_503 tec_request_duration_seconds_count{route="/events", status="503"}
        values: 0+9x240
      - series: &lists_within_100_ms >-
          tec_request_duration_seconds_bucket{route="/recommendations/{worker_id}", le="0.1"}
        values: 0+995x240
      - series: &lists_within_250_ms >-
          tec_request_duration_seconds_bucket{route="/recommendations/{worker_id}", le="0.25"}
        values: 0+1000x240
      - series: &all_lists >-
          tec_request_duration_seconds_bucket{route="/recommendations/{worker_id}", le="+Inf"}
        values: 0+1000x240
    promql_expr_test:
      # ALERTS has a sample for every alert that is pending or firing.
      - { expr: "count_over_time(ALERTS[4h])", eval_time: 4h, exp_samples: [] }

  - name: every target disappears
    interval: 1m
    input_series:
      - { series: tec_redis_up, values: 1x9 stale }
    alert_rule_test:
      - { alertname: TecTargetAbsent, eval_time: 11m }
      - alertname: TecTargetAbsent
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations:
              summary: No API process is being scraped. Check the targets and the key.

  - name: one of two targets is down
    interval: 1m
    input_series:
      - { series: 'up{job="tec", instance="a"}', values: 1x20 }
      - { series: 'up{job="tec", instance="b"}', values: 1x9 0x10 }
      - { series: 'tec_redis_up{instance="a"}', values: 1x20 }
    alert_rule_test:
      - { alertname: TecTargetAbsent, eval_time: 15m }
      - { alertname: TecTargetDown, eval_time: 14m }
      - alertname: TecTargetDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: ticket, job: tec, instance: b }
            exp_annotations: { summary: "b is down, or refuses the scrape's key." }

  - name: one of two processes cannot reach Redis
    interval: 1m
    input_series:
      - { series: 'tec_redis_up{instance="a"}', values: 1x20 }
      - { series: 'tec_redis_up{instance="b"}', values: 1x9 0x10 }
    alert_rule_test:
      - { alertname: TecRedisDown, eval_time: 10m }
      - alertname: TecRedisDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations: { summary: An API process cannot reach Redis. It answers 503. }

  - name: the store is emptied, and then restored
    interval: 1m
    input_series:
      - { series: tec_store_emptied, values: 0x9 1x9 0x9 }
    alert_rule_test:
      - alertname: TecStoreEmptied
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations: { summary: Redis has lost the whole store. Restore a backup. }
      - { alertname: TecStoreEmptied, eval_time: 20m }

  - name: a market vanishes while the API moves to another instance, and comes back
    interval: 1m
    input_series:
      - { series: 'tec_markets{instance="a"}', values: 3x9 stale }
      - { series: 'tec_markets{instance="b"}', values: _x10 2x9 3x9 }
    alert_rule_test:
      - { alertname: TecMarketsVanished, eval_time: 11m }
      - alertname: TecMarketsVanished
        eval_time: 12m
        exp_alerts: &vanished
          - exp_labels: { severity: page }
            exp_annotations: { summary: Redis holds fewer markets than it did. }
      - { alertname: TecMarketsVanished, eval_time: 20m }

  - name: a store with no markets alerts for longer than a day, and a smaller store does not
    interval: 5m
    input_series:
      - { series: tec_markets, values: 3 0x299 1x9 }
    alert_rule_test:
      - { alertname: TecMarketsVanished, eval_time: 25h, exp_alerts: *vanished }
      - { alertname: TecMarketsVanished, eval_time: 25h10m }

  - name: one market's state is lost
    interval: 1m
    input_series:
      - { series: 'tec_market_lost{market="north"}', values: 0x9 1x9 }
      - { series: 'tec_market_lost{market="south"}', values: 0x19 }
    alert_rule_test:
      - alertname: TecMarketLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: page, market: north }
            exp_annotations: { summary: Redis lost the settings and scores of north. }

  - name: a hash slot stays half moved
    interval: 1m
    input_series:
      - { series: tec_parked_batches, values: 0 1+5x40 }
    alert_rule_test:
      - { alertname: TecBatchesParked, eval_time: 20m }
      - alertname: TecBatchesParked
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations: { summary: Events wait for a hash slot that has not finished moving. }

  - name: 404s on lists rise from 20% to 30%
    interval: 1m
    input_series:
      - { series: *lists_200, values: 0+800x119 96000+700x20 }
      - { series: *lists_404, values: 0+200x119 24000+300x20 }
    alert_rule_test:
      - { alertname: TecListsNotFound, eval_time: 125m }
      - alertname: TecListsNotFound
        eval_time: 130m
        exp_alerts: &not_found
          - exp_labels: { severity: page }
            exp_annotations: { summary: 404s on lists have jumped. Redis may have lost workers. }

  - name: every list is a 404, where none was before
    interval: 1m
    input_series:
      - { series: *lists_200, values: 0+1000x119 120000x20 }
      - { series: *lists_404, values: _x121 1000+1000x19 }
    alert_rule_test:
      - { alertname: TecListsNotFound, eval_time: 130m, exp_alerts: *not_found }

  - name: a few 404s on a quiet service, and many on another route, are no jump
    interval: 1m
    input_series:
      - { series: *lists_200, values: 0+1x140 }
      - { series: *lists_404, values: 0x119 0+1x20 }
      - series: tec_request_duration_seconds_count{route="none", status="404"}
        values: 0x119 0+1000x20
    alert_rule_test:
      - { alertname: TecListsNotFound, eval_time: 135m }

  - name: 2% of requests fail
    interval: 1m
    input_series:
      - { series: *lists_200, values: 0+980x20 }
      - { series: *events_503, values: 0+20x20 }
    alert_rule_test:
      - { alertname: TecErrors, eval_time: 5m }
      - alertname: TecErrors
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations: { summary: More than 1% of requests fail. }

  - name: five lists of one batch fail, and then a whole push
    interval: 1m
    input_series:
      - { series: 'tec_batch_lists_total{status="200"}', values: 0x30 }
      - { series: 'tec_batch_lists_total{status="404"}', values: 0x9 5x9 505x10 }
    alert_rule_test:
      - { alertname: TecBatchListsFailing, eval_time: 19m }
      - alertname: TecBatchListsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations: { summary: Over a quarter of the lists asked for in batches fail. }

  - name: 90% of the lists of one market become empty
    interval: 1m
    input_series:
      - { series: 'tec_empty_lists_total{market="north"}', values: 0x19 0+9x20 }
      - { series: 'tec_served_lists_total{market="north"}', values: 0+10x40 }
      - { series: 'tec_slots_served_total{market="north"}', values: 0+160x19 3200+16x20 }
      - { series: 'tec_served_lists_total{market="south"}', values: 0+10x40 }
    alert_rule_test:
      - { alertname: TecListsEmpty, eval_time: 27m }
      - alertname: TecListsEmpty
        eval_time: 36m
        exp_alerts:
          - exp_labels: { severity: page, market: north }
            exp_annotations: { summary: Most lists of north are empty. Run tec status. }

  - name: 2% of lists take over 100 ms
    interval: 1m
    input_series:
      - { series: *lists_within_100_ms, values: 0+980x20 }
      - { series: *lists_within_250_ms, values: 0+1000x20 }
      - { series: *all_lists, values: 0+1000x20 }
    alert_rule_test:
      - { alertname: TecSlowLists, eval_time: 10m }
      - alertname: TecSlowLists
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations: { summary: The p99 of lists is above 100 ms. }

  - name: the scorer stops, and one table grows old
    interval: 1m
    input_series:
      - { series: tec_scorer_up, values: 1x9 0x120 }
      - { series: 'tec_table_age_seconds{market="north"}', values: 0+60x130 }
      - { series: 'tec_table_age_seconds{market="south"}', values: 600x130 }
    alert_rule_test:
      - { alertname: TecScorerDown, eval_time: 19m }
      - alertname: TecScorerDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations: { summary: No scorer has reported. The last tables are still served. }
      - { alertname: TecStaleTable, eval_time: 125m }
      - alertname: TecStaleTable
        eval_time: 126m
        exp_alerts:
          - exp_labels: { severity: ticket, market: north }
            exp_annotations: { summary: No round of north has closed for two hours. }

  - name: a table is published on a clock that runs ahead
    interval: 1m
    input_series:
      - { series: 'tec_table_age_seconds{market="north"}', values: 0+60x9 -120 }
      - { series: 'tec_table_age_seconds{market="south"}', values: 0+60x10 }
    alert_rule_test:
      - alertname: TecTableInFuture
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: ticket, market: north }
            exp_annotations: { summary: The table of north is dated in the future. }

  - name: three rounds wait for the archive
    interval: 1m
    input_series:
      - { series: 'tec_archive_backlog_rounds{market="north"}', values: 0+1x3 }
    alert_rule_test:
      - alertname: TecArchiveBacklog
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: ticket, market: north }
            exp_annotations: { summary: Closed rounds of north are piling up in Redis. }

  - name: lists go unrecorded
    interval: 1m
    input_series:
      - { series: tec_exposure_unrecorded_total, values: 0x9 1+1x10 }
    alert_rule_test:
      - { alertname: TecExposureUnrecorded, eval_time: 14m }
      - alertname: TecExposureUnrecorded
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations:
              summary: Lists are served but not recorded. Redis is full or read-only.

  - name: 2% of events are rejected
    interval: 1m
    input_series:
      - { series: 'tec_events_total{outcome="accepted"}', values: 0+980x20 }
      - { series: 'tec_events_total{outcome="rejected"}', values: 0+20x20 }
    alert_rule_test:
      - { alertname: TecEventsRejected, eval_time: 15m }
      - alertname: TecEventsRejected
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations: { summary: More than 1% of events are rejected. }

  - name: 2% of an hourly burst of offerings are rejected, until the sender is mended
    interval: 1m
    input_series:
      - series: tec_offerings_total{outcome="unchanged"}
        values: 0x59 980x59 1960x59 2960x59 3960x59
      - { series: 'tec_offerings_total{outcome="rejected"}', values: 0x59 20x59 40x179 }
    alert_rule_test:
      - { alertname: TecOfferingsRejected, eval_time: 74m }
      - alertname: TecOfferingsRejected
        eval_time: 75m
        exp_alerts: &offerings_rejected
          - exp_labels: { severity: ticket }
            exp_annotations: { summary: More than 1% of offerings are rejected. }
      - { alertname: TecOfferingsRejected, eval_time: 119m, exp_alerts: *offerings_rejected }
      - { alertname: TecOfferingsRejected, eval_time: 250m }

  - name: demand stops, the warning becomes an error, and demand returns
    interval: 1m
    input_series:
      - series: tec_demand_finding{market="north", code="demand_stopped", level="warning"}
        values: 1x9 stale
      - series: tec_demand_finding{market="north", code="demand_stopped", level="error"}
        values: _x10 1x9 stale
    alert_rule_test:
      - { alertname: TecDemandStopped, eval_time: 4m }
      - alertname: TecDemandStopped
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: ticket, market: north, level: warning }
            exp_annotations: { summary: No demand has arrived for north in over a day. }
      - alertname: TecDemandStopped
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: page, market: north, level: error }
            exp_annotations: { summary: No demand has arrived for north in over a day. }
      - { alertname: TecDemandSuspect, eval_time: 15m }
      - { alertname: TecCandidatesStale, eval_time: 15m }
      - { alertname: TecDemandStopped, eval_time: 20m }

  - name: each other finding raises one alert, however many processes report it
    interval: 1m
    input_series:
      - { series: 'tec_demand_finding{market="north", code="stale_candidates"}', values: 1x9 }
      - series: tec_demand_finding{market="south", code="dominant_template", instance="a"}
        values: 1x9
      - series: tec_demand_finding{market="south", code="dominant_template", instance="b"}
        values: 1x9
      - { series: 'tec_demand_finding{market="south", code="double_demand"}', values: 1x9 }
    alert_rule_test:
      - { alertname: TecDemandStopped, eval_time: 5m }
      - alertname: TecCandidatesStale
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: ticket, market: north }
            exp_annotations: { summary: The candidates of north are over two days old. }
      - alertname: TecDemandSuspect
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: ticket, market: south, code: dominant_template }
            exp_annotations: { summary: south has the finding dominant_template. Run tec status. }
          - exp_labels: { severity: ticket, market: south, code: double_demand }
            exp_annotations: { summary: south has the finding double_demand. Run tec status. }

  - name: a feed's error pages at once, and its warning only if it lasts
    interval: 1m
    input_series:
      - series: tec_feed_finding{feed="sync:offerings", code="feed_overdue", level="error"}
        values: _ 1x15
      - series: tec_feed_finding{feed="sync:workers", code="feed_stale", level="warning"}
        values: 1x16
    alert_rule_test:
      - { alertname: TecFeedFailing, eval_time: 0m }
      - alertname: TecFeedFailing
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: page, feed: "sync:offerings", code: feed_overdue }
            exp_annotations: { summary: "sync:offerings has the error feed_overdue. Run tec status." }
      - { alertname: TecFeedSuspect, eval_time: 14m }
      - alertname: TecFeedSuspect
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: ticket, feed: "sync:workers", code: feed_stale }
            exp_annotations: { summary: "sync:workers has the warning feed_stale. Run tec status." }

  - name: the fallback fills most positions for three hours
    interval: 1m
    input_series:
      - { series: 'tec_fallback_share{market="north"}', values: 0.6x180 }
    alert_rule_test:
      - { alertname: TecHighFallbackShare, eval_time: 179m }
      - alertname: TecHighFallbackShare
        eval_time: 3h
        exp_alerts:
          - exp_labels: { severity: ticket, market: north }
            exp_annotations: { summary: Lists in north are close to Greedy. }
