"""Builds a living market from a platform's own offerings file, to replay what its firms did."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lab.demand import EmpiricalDemand
from lab.living import LivingMarket, Shifts, Timeline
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
    simulated, so `filled` only gives a note with the file's own fill rate.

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
    daily = np.zeros((days, len(template_ids)), np.int64)
    np.add.at(daily, (shifts["hour"] // 24, templates), shifts["capacity"])
    demand = EmpiricalDemand(daily)

    if candidates:
        market = own_market(candidates, OwnDemand(offerings, list(template_ids), demand))
    else:
        workers = round(WORKERS * demand.means.sum() / stand_in_market(seed).demand.means.sum())
        check_size(offerings, max(workers, 5 * WORKERS), "workers", len(template_ids), "templates")
        market = stand_in_market(seed, templates=len(template_ids), workers=max(workers, 1))
        market = replace(market, template_ids=list(template_ids), demand=demand)
        offerings.notes.append(
            "No candidates were given, so the workers and their tastes are drawn."
        )
    shifts["template"] = pd.Index(market.template_ids).get_indexer(shifts["template_id"])
    return LivingMarket.of(market, history=_timeline(shifts, market.templates, days))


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
    posted = posted.clip(upper=starts)
    past = rows[starts <= posted.max()]
    if filled := past["filled"].clip(upper=past["capacity"]).sum():
        reading.notes.append(
            f"The file's past shifts were {filled / past['capacity'].sum():.0%} filled. If the "
            "simulated fill rate of your current policy is far from that, change --workers or "
            "--search-rate until it is close. A fuller market leaves less to gain."
        )
    first_day = posted.min().normalize()
    return rows.assign(
        hour=(posted - first_day) // pd.Timedelta(hours=1),
        day=(starts - first_day).dt.days,
        capacity=rows["capacity"].astype(int),
    ).sort_values("hour", kind="stable")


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
