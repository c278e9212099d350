"""Findings about the runs of `tec sync` and `tec import`."""

from collections.abc import Iterator

from tec.schemas.status import FeedStatus, Finding
from tec.store.repositories.feeding.runs import Run

# A little over a day, so that a nightly export is never old.
_DAY_SECONDS = 26 * 3600
_REPLICA_SECONDS = 600


def feed_status(feed: str, run: Run, now: float) -> FeedStatus:
    """Return a feed's last run, with ages in place of times."""
    return FeedStatus(
        feed=feed,
        age_seconds=now - run.at,
        success_age_seconds=None if run.succeeded_at is None else now - run.succeeded_at,
        data_age_seconds=None if run.as_of is None else now - run.as_of,
        errors=run.errors,
        **run.model_dump(include={"period_seconds", "failures", "rows", "counts"}),
    )


def is_first(run: Run, now: float) -> bool:
    """Return whether a scheduled feed's first run is under way, and not yet overdue."""
    is_awaited = run.succeeded_at is None and not run.failures
    return is_awaited and now - run.at <= 2 * (run.period_seconds or 0)


def of_run(feed: str, run: Run, now: float) -> Iterator[Finding]:
    """Find a feed that is overdue, has failed, has skipped rows, or reads old data."""
    age, period = now - run.at, run.period_seconds
    ago, causes = (
        f"{in_words(age)} ago",
        " ".join(run.errors[: 2 if run.failures else 1]).rstrip("."),
    )
    causes = causes or "Its log has the cause"
    retire = f"If the feed is no longer used, run `tec status --forget {feed}`."

    def found(code: str, detail: str, *, is_urgent: bool) -> Finding:
        # A one-off run may never be repeated, and should not keep the status red for ever.
        is_error = is_urgent and (period is not None or age < _DAY_SECONDS)
        return Finding(code=code, level="error" if is_error else "warning", detail=detail)

    if period and age > 2 * period:
        detail = (
            f"The feed {feed} should run every {in_words(period)}, and has not finished a run for "
            f"{in_words(age)}. Check the process that runs `tec sync`. {retire}"
        )
        yield found("feed_overdue", detail, is_urgent=True)
    if run.failures:
        detail = f"The feed {feed} failed {ago}: {causes}. {retire}"
        may_recover = period and run.succeeded_at and run.failures == 1
        yield found("feed_failed", detail, is_urgent=not may_recover)
    elif rejected := run.counts.get("rejected"):
        detail = f"The feed {feed} skipped {rejected:,} of its {run.rows:,} rows {ago}: {causes}."
        yield found("feed_rejected", detail, is_urgent=2 * rejected > run.rows)
    if period and run.succeeded_at and run.as_of is not None:
        usual = _DAY_SECONDS if run.from_file else _REPLICA_SECONDS
        if (lag := run.succeeded_at - run.as_of) > max(2 * period, usual):
            cure = (
                "Check the job that writes its files, or give its section a longer `every`."
                if run.from_file
                else "Check that the replica follows its primary, and that the primary gets writes."
            )
            detail = f"The feed {feed} last read data that was {in_words(lag)} old. {cure}"
            yield found("feed_stale", detail, is_urgent=False)


def in_words(seconds: float) -> str:
    """Return a duration such as "45 s", "5 min" or "3 days"."""
    for length, unit in ((86400, "days"), (3600, "hours"), (60, "min")):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"
