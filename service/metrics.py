"""Prometheus metrics."""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.process_collector import ProcessCollector

from tec.diagnostics import demand_findings, market_status
from tec.diagnostics.feeds import of_run
from tec.errors import StoreError, StoreRestoringError
from tec.policies import POLICIES
from tec.schemas import EventReceipt, ImpressionReceipt, OfferingReceipt, Problem
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.served import ServedList

MULTIPROCESS_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)


class Metrics:
    """The counters and histograms of one API process."""

    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        durations = Histogram(
            "tec_request_duration_seconds",
            "Time to answer a request.",
            ["method", "route", "status"],
            buckets=_BUCKETS,
            registry=registry,
        )
        positions = Counter(
            "tec_slots_served_total",
            "Positions in served lists, by what filled them: the policy's rule or the fallback.",
            ["market", "source"],
            registry=registry,
        )
        lists = Counter("tec_served_lists_total", "Served lists.", ["market"], registry=registry)
        empty = Counter(
            "tec_empty_lists_total", "Served lists with no template.", ["market"], registry=registry
        )
        events = Counter("tec_events_total", "Events received.", ["outcome"], registry=registry)
        self._offerings = Counter(
            "tec_offerings_total", "Offerings received.", ["outcome"], registry=registry
        )
        self._impressions = Counter(
            "tec_impressions_total", "Rows of impressions received.", ["outcome"], registry=registry
        )
        self._batch_lists = Counter(
            "tec_batch_lists_total",
            "Lists asked for in batches, by each one's own status.",
            ["status"],
            registry=registry,
        )
        self.key_requests = Counter(
            "tec_key_requests_total",
            "Requests that carried a valid key, by the variable that holds the key.",
            ["key"],
            registry=registry,
        )
        self.unrecorded = Counter(
            "tec_exposure_unrecorded_total",
            "Lists that were served but could not be recorded.",
            registry=registry,
        )
        self.ignored_parameters = Counter(
            "tec_ignored_parameters_total",
            "Unknown query parameters in requests for lists.",
            registry=registry,
        )
        # Cache the label lookups, which take longer than the counting itself.
        self.duration = cache(durations.labels)
        self._positions = cache(positions.labels)
        self._lists = cache(lists.labels)
        self._empty = cache(empty.labels)
        self._events = [events.labels(name) for name in ("accepted", "duplicate", "rejected")]
        for status in (200, 404, 422, 503):  # Without a 0, Prometheus misses the first increase.
            self._batch_lists.labels(status)

    def count_batch(self, size: int, problems: Sequence[Problem]) -> None:
        """Count a batch's lists by status. Those without a problem count as 200."""
        self._batch_lists.labels(200).inc(size - len(problems))
        for problem in problems:
            self._batch_lists.labels(problem.status).inc()

    def count_lists(self, market: str, lists: Sequence[ServedList]) -> None:
        """Count the positions in these lists by source. The first list's policy stands for all."""
        sizes = [len(served.templates) for served in lists]
        positions, fallbacks = sum(sizes) // 4, sum([served.fallbacks for served in lists])
        self._lists(market).inc(len(sizes))
        self._empty(market).inc(sizes.count(0))
        self._positions(market, POLICIES[lists[0].policy].source).inc(positions - fallbacks)
        self._positions(market, "fallback").inc(fallbacks)

    def count_events(self, receipt: EventReceipt) -> None:
        """Count a batch's accepted, duplicate and rejected events."""
        counts = (receipt.accepted, receipt.duplicates, len(receipt.rejected))
        for counter, count in zip(self._events, counts, strict=True):
            counter.inc(count)

    def count_impressions(self, receipt: ImpressionReceipt) -> None:
        """Count a batch's accepted and rejected rows of impressions."""
        self._impressions.labels("accepted").inc(receipt.accepted)
        self._impressions.labels("rejected").inc(len(receipt.rejected))

    def count_offerings(self, receipt: OfferingReceipt) -> None:
        """Count a batch's offerings under the names of the receipt's fields."""
        for outcome, count in (dict(receipt) | {"rejected": len(receipt.rejected)}).items():
            self._offerings.labels(outcome).inc(count)

    async def render(self, store: Store) -> bytes:
        """Return the /metrics page: the counts of all API processes, and gauges read from Redis."""
        counted = self._registry
        if MULTIPROCESS_VARIABLE in os.environ:
            counted = CollectorRegistry()
            MultiProcessCollector(counted)  # type: ignore[no-untyped-call]
        return generate_latest(counted) + generate_latest(await _read_markets(store))


class _Readings(list[GaugeMetricFamily]):
    """Gauges that are read from Redis at each scrape, so every process reports the same values."""

    def gauge(self, name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
        self.append(GaugeMetricFamily(name, meaning, labels=labels))
        return self[-1]

    def collect(self) -> list[GaugeMetricFamily]:
        return self


async def _read_markets(store: Store) -> _Readings:
    readings = _Readings()
    up = readings.gauge("tec_redis_up", "1 if Redis answered this scrape.")
    age = readings.gauge("tec_table_age_seconds", "Age of the published table.", "market")
    rounds = readings.gauge("tec_round", "The number of the open round.", "market")
    share = readings.gauge("tec_fallback_share", "Last closed round's fallback share.", "market")
    backlog = readings.gauge("tec_archive_backlog_rounds", "Rounds not yet archived.", "market")
    scorer = readings.gauge("tec_scorer_up", "1 if a scorer's heartbeat is up to date.")
    markets = readings.gauge("tec_markets", "The number of markets.")
    emptied = readings.gauge("tec_store_emptied", "1 if Redis was emptied and not loaded again.")
    parked = readings.gauge("tec_parked_batches", "Batches that wait for a hash slot to move.")
    lost = readings.gauge("tec_market_lost", "1 if Redis lost the market's state.", "market")
    feeds = readings.gauge("tec_feed_age_seconds", "Time since a feed arrived.", "market", "feed")
    free = readings.gauge("tec_open_capacity", "Free slots of offerings ahead.", "market")
    found = readings.gauge("tec_demand_finding", "1 for each finding.", "market", "code", "level")
    success = readings.gauge("tec_feed_success_age_seconds", "Time since a good run.", "feed")
    rejected = readings.gauge("tec_feed_rejected_rows", "Rows that the last run skipped.", "feed")
    ailing = readings.gauge("tec_feed_finding", "1 for each finding.", "feed", "code", "level")
    try:
        catalog = Catalog()
        with suppress(StoreRestoringError):
            catalog = await store.templates.catalog()
        emptied.add_metric([], await store.identity.was_emptied())
        markets.add_metric([], len(await store.markets.names()))
        parked.add_metric([], await store.event_log.parked())
        beat = await store.heartbeat.read()
        scorer.add_metric([], bool(beat and beat.is_current(store.clock())))
        for feed, run in (await store.runs.all()).items():
            rejected.add_metric([feed], run.counts.get("rejected", 0))
            if run.succeeded_at is not None:
                success.add_metric([feed], store.clock() - run.succeeded_at)
            for finding in of_run(feed, run, store.clock()):
                ailing.add_metric([feed, finding.code, finding.level], 1)
        async for state in store.markets.read_all():
            market, status = state.market, await market_status(store, state, catalog)
            lost.add_metric([market], state.was_lost)
            age.add_metric([market], status.table_age_seconds)
            rounds.add_metric([market], state.round)
            backlog.add_metric([market], len(await store.rounds.backlog.rounds(market)))
            if last := status.last_round:
                share.add_metric([market], last.fallback_share)
                free.add_metric([market], last.open_capacity)
            for feed in ("offerings", "events", "candidates"):
                if (seconds := getattr(status, f"{feed}_age_seconds")) is not None:
                    feeds.add_metric([market, feed], seconds)
            for finding in await demand_findings(store, state, status, catalog):
                found.add_metric([market, finding.code, finding.level], 1)
    except StoreError:
        up.add_metric([], 0)
    else:
        up.add_metric([], 1)
    return readings
