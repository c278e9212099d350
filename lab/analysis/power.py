"""Finds what a rollout could detect, by running placebo rollouts on a platform's own history."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from lab.analysis.estimators.designs import Cells, cells, complete_rows, parsed_times
from lab.analysis.estimators.inference import lift_test
from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.errors import InputError
from tec.schemas.rollouts import ADVISED_BEFORE_DAYS, draw_treated, strata_by_size

LARGEST_LIFT = 10.0

_FEWEST_COMPARISONS = 4
_ENOUGH_COMPARISONS = 30


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The design of a rollout. A day is one period of the history.

    Raises:
        InputError: A field is out of range.
    """

    days: int = 28
    before_days: int = ADVISED_BEFORE_DAYS
    treated: int | None = None
    """How many markets get the treatment. The default is half, rounded down."""
    strata_size: int | None = None
    """Draw within groups of this many markets that were of like size in the days before."""
    build_up_days: int = 1
    """The effect grows in equal steps, and reaches its full size on this day."""
    drift: bool = True
    """Whether the test for few markets allows for markets that drift apart."""
    sample: int | None = None
    """How many of the history's markets take part, drawn anew in each run. The default is all."""

    def __post_init__(self) -> None:
        lowest = {"days": 1, "before_days": 1, "treated": 1, "strata_size": 2, "build_up_days": 1}
        for name, low in (lowest | {"sample": 2}).items():
            if (value := getattr(self, name)) is not None and value < low:
                raise InputError(f"{name} must be {low} or more, not {value}.")

    def effect(self, lift: float) -> Floats:
        """Return the factor on a treated market's outcome, for each day from the baseline on."""
        day = np.arange(-self.before_days, self.days) + 1
        return 1 + lift * np.clip(day / self.build_up_days, 0, 1)


class Estimate(NamedTuple):
    """A figure, and a rough 95% range for the error from having only this much history."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Power:
    """The result of `power_analysis`. Lifts and rates are shares, such as 0.12.

    Attributes:
        plan: The design.
        markets: The number of markets in each run.
        treated: How many of them were treated in each run.
        history_days: The number of periods in the span that all markets share.
        comparisons: How many independent comparisons the history holds: the rollouts that fit in
            it end to end, times one less than the markets that are not always 0. More runs do
            not add to these.
        smallest_lift: The smallest full lift that is detected with the power asked for. It is NaN
            if even `LARGEST_LIFT` is not.
        power: The share of runs that detected the lift asked for, or None if none was.
        false_positives: The share of tested runs that found a gain or a loss where there was none.
        warnings: Reasons to distrust the figures or the design.
    """

    plan: Plan
    markets: int
    treated: int
    history_days: int
    comparisons: int
    smallest_lift: Estimate
    power: Estimate | None
    false_positives: Estimate
    warnings: list[str]


class _Placebo(NamedTuple):
    units: Integers
    first: int
    treated: Booleans
    strata: Integers


def power_analysis(
    history: pd.DataFrame,
    plan: Plan,
    *,
    outcome: str = "matches",
    unit: str = "market",
    time: str = "day",
    lift: float | None = None,
    power: float = 0.8,
    runs: int = 1000,
    seed: int = 0,
) -> Power:
    """Estimate the power and the false-positive rate of a rollout's default test on the lift.

    Each run draws a start day and the treated markets, and multiplies their outcomes by the effect.
    It detects the effect if the lift's 95% interval excludes zero on the effect's side.

    Args:
        history: A table of days on which no market was treated. Repeated rows are averaged.
        plan: The design to try.
        outcome: The column of outcomes.
        unit: The column of markets.
        time: The column of periods: dates, ISO 8601 text or numbers.
        lift: A lift for which to find the power, such as 0.1. It may be negative.
        power: The power with which the smallest lift must be detected.
        runs: The number of placebo rollouts.
        seed: The seed of their draws.

    Raises:
        InputError: An argument is out of range, a column is missing, an outcome is negative, the
            lift takes a rate past 100%, or the history is too short or allows no test.
    """
    if not 0.5 <= power < 1:
        raise InputError(f"The power must be at least 50% and below 100%, not {power:.0%}.")
    if lift is not None and not (-1 < lift <= LARGEST_LIFT and lift):
        raise InputError(f"The lift must be above -100%, at most {LARGEST_LIFT:.0%}, and not 0.")
    if runs < 1:
        raise InputError(f"runs must be 1 or more, not {runs}.")
    table, warnings = _shared_history(history, outcome, unit, time, plan)
    markets, periods = table.values.shape
    if (markets := plan.sample or markets) > len(table.values):
        raise InputError(f"{markets} markets cannot be drawn from {len(table.values)}.")
    room = _room_to_rise(table.values)
    too_high = f"{outcome} is a rate, and a lift above {room:.1%} takes a market past 100%."
    if lift is not None and lift > room:
        raise InputError(f"{too_high} Try a smaller lift.")
    treated = plan.treated or markets // 2
    if treated >= markets:
        raise InputError(f"Treating {treated} of {markets} markets leaves no control.")
    if plan.strata_size and markets < 2 * plan.strata_size:
        raise InputError(f"{markets} markets are too few for two strata of {plan.strata_size}.")
    rng = np.random.default_rng(seed)
    placebos = [_draw(table.values, plan, treated, rng) for _ in range(runs)]

    @cache
    def intervals(log_lift: float) -> Floats:
        effect = plan.effect(math.expm1(log_lift))
        return np.array([_interval(table, placebo, effect, plan) for placebo in placebos])

    def detected(log_lift: float) -> float:
        low, high = intervals(log_lift).T
        return float(np.mean(low > 0 if log_lift > 0 else high < 0))

    def margin(log_lift: float) -> float:
        """Return a number that is positive if enough runs detect the lift, and nearly linear."""
        lows = np.log1p(np.fmax(intervals(log_lift)[:, 0], -0.999))
        return float(np.quantile(lows, 1 - power, method="lower"))

    null = intervals(0.0)[~np.isnan(intervals(0.0)[:, 0])]
    if 2 * len(null) < runs:
        raise InputError(
            f"The test gave no result in {1 - len(null) / runs:.0%} of the placebo rollouts. It "
            f"needs more markets or days, and values of {outcome} that vary and are not all zero."
        )
    smallest, most = math.nan, math.log1p(LARGEST_LIFT)
    if margin(0.0) >= 0:
        smallest = 0
    elif margin(most) > 0:
        smallest = optimize.brentq(margin, 0.0, most, xtol=1e-5, rtol=5e-3)
    if math.expm1(smallest) > room:
        warnings.append(f"The smallest lift cannot occur: {too_high}")

    comparisons = (
        periods * (int((table.values > 0).any(axis=1).sum()) - 1) // (plan.before_days + plan.days)
    )
    # The noise is known about as well as a variance from this many observations.
    known = min(comparisons, runs)
    least, greatest = np.sqrt(known / stats.chi2.ppf([0.975, 0.025], known)).tolist()
    scales = (1, least, greatest)
    rate = float(np.mean((null[:, 0] > 0) | (null[:, 1] < 0)))
    false_positives = _share(rate, min(comparisons, len(null)))
    at_lift = None
    if lift is not None:
        shares = [detected(math.log1p(lift) / scale) for scale in scales]
        at_lift = Estimate(shares[0], min(shares), max(shares))
    return Power(
        plan=plan,
        markets=markets,
        treated=treated,
        history_days=periods,
        comparisons=comparisons,
        smallest_lift=Estimate(*(math.expm1(smallest * scale) for scale in scales)),
        power=at_lift,
        false_positives=false_positives,
        warnings=warnings + _doubts(comparisons, 1 - len(null) / runs, false_positives),
    )


def _shared_history(
    history: pd.DataFrame, outcome: str, unit: str, time: str, plan: Plan
) -> tuple[Cells, list[str]]:
    """Return the span of time that all markets share, and warnings about it."""
    rows = complete_rows(history, outcome=outcome, unit=unit, time=time)
    if (markets := rows["unit"].nunique()) < 2:
        raise InputError(f"A rollout needs two markets or more, and {outcome} covers {markets}.")
    if not pd.api.types.is_numeric_dtype(rows["outcome"]) or not (
        rows["outcome"].astype(float).between(0, math.inf, inclusive="left").all()
    ):
        raise InputError(f"A lift in percent needs values of {outcome} that are 0 or more.")
    if not pd.api.types.is_numeric_dtype(rows["time"]):
        rows["time"] = parsed_times(rows["time"], time)
    spans, warnings = rows.groupby("unit", observed=True)["time"], []
    firsts, lasts, everything = spans.min(), spans.max(), rows["time"].nunique()
    rows = rows[rows["time"].between(firsts.max(), lasts.min())]
    times = rows["time"].drop_duplicates().sort_values()
    if len(times) < everything:
        warnings.append(
            f"Only {len(times):,} of the {everything:,} periods are in the span that all markets "
            f"share: {str(firsts.idxmax())!r} begins last, and {str(lasts.idxmin())!r} ends first."
        )
    is_zero = rows.groupby("unit", observed=True)["outcome"].max() == 0
    if is_zero.any():
        markets -= int(is_zero.sum())
        warnings.append(
            f"Markets in which {outcome} is always 0: {is_zero.sum():,}, such as "
            f"{str(is_zero.idxmax())!r}. They have no lift, and add no comparisons."
        )
    if markets < 2:
        raise InputError(f"A rollout needs two markets or more. {' '.join(warnings)}")
    window = plan.before_days + plan.days
    needed = max(window, math.ceil(_FEWEST_COMPARISONS * window / (markets - 1)))
    if len(times) < needed:
        raise InputError(
            f"The history is too short: it has {len(times):,} periods, and {markets} markets with "
            f"{plan.before_days} before the start and {plan.days} after need {needed:,}. Give more "
            f"history or more markets, or try a shorter rollout. {' '.join(warnings)}".strip()
        )
    steps = times.diff().dropna()
    if gaps := int((steps > 1.5 * steps.median()).sum()):
        warnings.append(f"Gaps in {time}: {gaps:,}. The periods around each count as neighbors.")
    table = cells(rows.assign(treated=False, after=False))
    if blank := int(np.isnan(table.values).sum()):
        warnings.append(
            f"Periods for which a market has no value: {blank:,}. They count as unknown, not as 0."
        )
    return table, warnings


def _room_to_rise(values: Floats) -> float:
    """Return the lift that takes the highest market's mean to 1, if the values are shares."""
    is_rate = np.nanmax(values) <= 1 and np.nansum(values % 1) > 0
    return float(1 / np.nanmax(np.nanmean(values, axis=1)) - 1) if is_rate else math.inf


def _draw(values: Floats, plan: Plan, treated: int, rng: np.random.Generator) -> _Placebo:
    """Draw a start day, and then the treated markets as `tec rollout create` does."""
    first = int(rng.integers(values.shape[1] - plan.before_days - plan.days + 1))
    used = np.arange(len(values))
    if plan.sample:
        used = rng.choice(used, plan.sample, replace=False)
    names = list(map(str, used))
    strata = [names]
    if plan.strata_size:
        before = values[used, first : first + plan.before_days]
        sizes = np.nansum(before, axis=1) / (~np.isnan(before)).sum(axis=1).clip(1)
        strata = strata_by_size(dict(zip(names, sizes, strict=True)), plan.strata_size)
    chosen = draw_treated(names, treated, seed=int(rng.integers(2**63)), strata=strata)
    # In the order of their strata, all runs share one cached list of the possible assignments.
    units = np.concatenate(strata)
    labels = np.repeat(np.arange(len(strata)), list(map(len, strata)))
    return _Placebo(units.astype(np.int64), first, np.isin(units, chosen), labels)


def _interval(table: Cells, placebo: _Placebo, effect: Floats, plan: Plan) -> tuple[float, float]:
    window = slice(placebo.first, placebo.first + len(effect))
    values = table.values[placebo.units, window]
    values[placebo.treated] *= effect
    found = lift_test(
        values,
        placebo.treated,
        np.arange(len(effect)) >= plan.before_days,
        weekdays=None if table.weekdays is None else table.weekdays[window],
        strata=placebo.strata,
        drift=plan.drift,
    )
    return found.low, found.high


def _share(share: float, count: int) -> Estimate:
    """Return a share with the Jeffreys interval that `count` independent trials would give."""
    low, high = stats.beta.ppf([0.025, 0.975], share * count + 0.5, (1 - share) * count + 0.5)
    return Estimate(share, min(float(low), share), max(float(high), share))


def _doubts(comparisons: int, untested: float, false_positives: Estimate) -> list[str]:
    doubts = []
    if comparisons < _ENOUGH_COMPARISONS:
        doubts.append(
            f"This history holds only about {comparisons} independent comparisons, which the runs "
            "reuse. Go by the ranges: more history or more markets narrow them, more runs do not."
        )
    if untested:
        doubts.append(f"{untested:.1%} of the runs allowed no test, and count as not detecting.")
    if false_positives.value > 0.1 or false_positives.low > 0.05:
        doubts.append(
            f"The test found an effect in {false_positives.value:.0%} of the runs that had none, "
            "where 5% is expected. Markets that drift apart cause this. Use more markets."
        )
    return doubts
