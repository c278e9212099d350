"""Builds a living market from a platform's own offerings file, to replay what its firms did."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lab.demand import EmpiricalDemand
from lab.living import SETTLING_DAYS, LivingMarket, Observed, Shifts, Timeline
from lab.own_market import OwnDemand, check_size, own_market
from lab.stand_in import WORKERS, stand_in_market
from tec.errors import InputError
from tec.files import LINE, Reading, layouts

FEWEST_DAYS = 28

_STOPPED_AFTER_DAYS = 14
"""A template has stopped if the file goes on for longer than this after its last posting."""


def own_living_market(offerings: Reading, candidates: Reading | None, *, seed: int) -> LivingMarket:
    """Return a market that replays the file's postings, lead times, births and deaths.

    Only each offering's latest state is used, and a cancelled one is left out. Bookings are
    simulated, and `filled` becomes the market's `observed`.

    Args:
        offerings: A file as `tec import offerings` reads it, in which `posted_at` is required.
        candidates: The platform's predictions. Without them, the workers' tastes are drawn as in
            the stand-in market, with as many workers for each slot as that has.
        seed: The seed of those tastes.

    Raises:
        InputError: The file has bad rows, covers under `FEWEST_DAYS` days, or is too large.
    """
    shifts = _read_shifts(offerings)
    templates, template_ids = pd.factorize(shifts["template_id"].to_numpy(object), sort=True)
    days = int(shifts["hour"].max()) // 24 + 1
    if days < FEWEST_DAYS:
        raise InputError(
            f"{offerings.name} has postings over {days} days. A simulation needs {FEWEST_DAYS} or "
            "more, since favorites take weeks to build up."
        )
    check_size(offerings, int(shifts["day"].max()) + 1, "days", len(template_ids), "templates")
    daily = np.zeros((shifts["day"].max() + 1, len(template_ids)), np.int64)
    np.add.at(daily, (shifts["day"], templates), shifts["capacity"])
    demand = EmpiricalDemand(daily[shifts["day"].min() : days])

    if candidates:
        market = own_market(candidates, OwnDemand(offerings, list(template_ids), demand))
    else:
        workers = round(WORKERS * demand.means.sum() / stand_in_market(seed).demand.means.sum())
        check_size(offerings, max(workers, 5 * WORKERS), "workers", len(template_ids), "templates")
        market = stand_in_market(seed, templates=len(template_ids), workers=max(workers, 1))
        market = replace(market, template_ids=list(template_ids), demand=demand)
        offerings.notes.append(
            "No candidates were given, so the workers and their tastes are drawn. Templates that "
            "never posted are then missing, so the true gain over greedy may lie well above the "
            "simulated range. Give --candidates for a range that can be relied on."
        )
    shifts["template"] = pd.Index(market.template_ids).get_indexer(shifts["template_id"])
    observed = _observed(shifts[shifts["is_past"]], min(SETTLING_DAYS, days // 2))
    timeline = _timeline(shifts, market.templates, days)
    return LivingMarket.of(market, history=timeline, observed=observed)


def _read_shifts(reading: Reading) -> pd.DataFrame:
    """Return a row for each shift, with the `hour` of its posting and its `day`, by `hour`."""
    layout = [replace(c, required=True) if c.name == "posted_at" else c for c in layouts.OFFERINGS]
    rows = reading.table(layout).to_pandas()
    rows = rows.sort_values(["updated_at", LINE], na_position="first")
    rows = rows.drop_duplicates("offering_id", keep="last")
    rows = rows[rows["cancelled"].ne(True) & (rows["capacity"] > 0)]
    if rows.empty:
        raise InputError(f"{reading.name} has no offering with slots that is not cancelled.")
    if (markets := rows["market"].nunique()) > 1:
        reading.notes.append(f"The {markets} markets of the file are simulated as one.")
    posted, starts = (
        rows[name].dt.tz_convert(reading.options.timezone).dt.tz_localize(None)
        for name in ("posted_at", "starts_at")
    )
    if late := int((posted > starts).sum()):
        reading.notes.append(
            f"{late:,} offerings count as posted at their start, and not after it."
        )
    # A stray date must not stretch the window, as the days that it adds would be empty.
    dates = starts.dt.normalize()
    stretches = (dates.sort_values().diff().dt.days > 14).cumsum()
    kept = (stretches == stretches.mode().iloc[-1]).reindex(rows.index)
    rows, posted, dates = rows[kept], posted.clip(upper=starts)[kept], dates[kept]
    if not kept.all():
        reading.notes.append(
            f"Left out {(~kept).sum():,} offerings that start over 14 days from the rest."
        )
    first_day = posted[dates == dates.min()].median().normalize()
    first_day = max(first_day, dates.min() - pd.Timedelta(days=7))
    return rows.assign(
        hour=(posted.clip(lower=first_day) - first_day) // pd.Timedelta(hours=1),
        day=(dates - first_day).dt.days,
        is_past=starts[kept] <= posted.max(),
        capacity=rows["capacity"].astype(int),
    ).sort_values("hour", kind="stable")


def _observed(past: pd.DataFrame, settling_days: int) -> Observed | None:
    """Return None unless a recorded day has a filled slot. An empty `filled` counts as 0."""
    filled = past["filled"].fillna(0).clip(upper=past["capacity"]).astype(float)
    past = past.assign(filled=filled, market=past["market"].fillna(""))
    days = past[past["day"] >= settling_days].groupby("day")[["filled", "capacity"]].sum()
    if not days["filled"].any():
        return None
    matches = past.pivot_table("filled", "market", "day", "sum", fill_value=0)
    whole_days = range(past["day"].min(), past["day"].max())
    rate = float((days["filled"] / days["capacity"]).mean())
    return Observed(rate, matches.reindex(columns=whole_days, fill_value=0).to_numpy(float))


def with_bookings(market: LivingMarket, bookings: Reading) -> LivingMarket:
    """Return the market with the activity and turnover that the bookings of its templates imply.

    Of a day's bookers, the share who book again k days later is the daily rate times the share who
    have stayed. Lags of one and three weeks give both, whatever the weekday. A search that fails
    leaves no booking, so `search_rate` is too low until `fitted_markets` corrects it.
    """
    from lab.prediction.history import read_history  # Its package takes seconds to load.

    rows = read_history(bookings).dropna(subset="occurred_at")
    rows = rows[(rows["type"] == "matched") & rows["template_id"].isin(market.template_ids)]
    dates = rows["occurred_at"].dt.tz_convert(bookings.options.timezone).dt.date
    on = {day.toordinal(): set(ids) for day, ids in rows["worker_id"].groupby(dates)}
    days = [day for day in on if day + 7 in on and day + 21 in on]
    soon, late = (sum(len(on[day] & on[day + lag]) for day in days) for lag in (7, 21))
    if min(soon, late) < 20 or not (share := repeat_share(on)):
        raise InputError(
            f"{bookings.name} has too few workers who book again after one week and after three. "
            "It needs four weeks or more, with occurred_at and the offerings' template ids."
        )
    stay = min((late / soon) ** (1 / 14), 1)
    observed = market.observed and market.observed._replace(repeat_share=share)
    rates = {"search_rate": min(share / stay**7, 1), "replace_rate": 1 - stay}
    return LivingMarket.of(market, observed=observed, **rates)


def repeat_share(bookers: Mapping[int, set[Any]]) -> float:
    """Return the share of a day's bookers who book again a week later, given them by day number.

    Only the later half of the days counts, since a simulated market starts with no favorites.
    """
    days = [day for day in sorted(bookers)[len(bookers) // 2 :] if day + 7 in bookers]
    again = sum(len(bookers[day] & bookers[day + 7]) for day in days)
    return again and again / sum(len(bookers[day]) for day in days)


def _timeline(shifts: pd.DataFrame, templates: int, days: int) -> Timeline:
    """A template is born with its first posting. One that never posts is listed throughout."""
    hours = shifts.groupby("template")["hour"].agg(["min", "max"]).reindex(range(templates))
    last_days = hours["max"].fillna(24 * days).to_numpy(int) // 24
    return Timeline(
        Shifts(*(shifts[name].to_numpy(int) for name in ("hour", "template", "day", "capacity"))),
        days,
        hours["min"].fillna(0).to_numpy(int),
        np.where(last_days + _STOPPED_AFTER_DAYS < days, last_days + 1, days),
        np.arange(templates),
    )
