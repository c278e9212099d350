"""The lift day by day and added up, for the plots that show how an effect builds."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy import stats

from lab.analysis.estimators.across_units import arm_weights
from lab.analysis.estimators.designs import strata_of

_FEWEST_DAYS_FOR_BAND = 5


def event_study(
    values: pd.DataFrame,
    treated: Collection[str],
    start: pd.Timestamp,
    strata: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Compare the arms on each day, with each market relative to its own mean before the start.

    Args:
        values: A count, with a row for each day and a column for each market.
        treated: The treated markets.
        start: The first day of treatment.
        strata: For each market, the pair or stratum within which it is compared.

    Returns:
        By `days_from_start`: the `day`, its `lift`, and the `week_lift` of its seven days counted
        from the start. `noise_low` and `noise_high` bound 95% of single days that vary as those
        before the start did. From the start on, `cumulative_lift` is the lift of the days so far,
        and `cumulative_effect` is what that lift added to the treated markets' `cumulative_total`.
    """
    values = values.loc[:, values[values.index < start].any()]
    is_before, is_treated = values.index < start, values.columns.isin(list(treated))
    baseline = values[is_before].mean()
    offsets = (values.index - start).days
    groups = strata_of(values.columns, strata or dict.fromkeys(values.columns, 0))
    weights = arm_weights(is_treated, groups)

    def lift(relative: pd.DataFrame) -> "pd.Series[float]":
        own, control = (relative.mul(w.clip(0)).sum(axis=1) for w in (weights, -weights))
        return own / control.where(control > 0) - 1

    daily = lift(values / baseline)
    weekly = lift(values.groupby(offsets // 7).transform("mean") / baseline)
    noise, margin = daily[is_before].dropna(), np.nan
    if (count := len(noise)) >= _FEWEST_DAYS_FOR_BAND:
        margin = stats.t.isf(0.025, count - 1) * noise.std() * np.sqrt(1 + 1 / count)

    # As in `lift_test`, markets are averaged in logarithms, and a total of 0 counts as a half.
    totals = values[~is_before].cumsum()
    logs = np.log(totals.clip(lower=0.5) / baseline)
    ratio = np.exp(logs @ weights)
    total = totals.loc[:, is_treated].sum(axis=1)
    columns = {"lift": daily, "week_lift": weekly, "noise_low": -margin, "noise_high": margin}
    columns |= {"cumulative_lift": ratio - 1, "cumulative_total": total}
    table = pd.DataFrame(columns | {"cumulative_effect": total * (1 - 1 / ratio)}, values.index)
    return table.reset_index(names="day").set_axis(offsets.rename("days_from_start"))
