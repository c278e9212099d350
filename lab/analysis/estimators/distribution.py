"""Difference-in-differences by distribution regression: the effect on an outcome's whole CDF.

For each threshold, the paper fits a logit of `outcome <= threshold` on treated, after and their
product. That model is saturated: its fitted values are the observed shares in the four groups
(treated or control, before or after). So the counterfactual has a closed form, which this module
uses. A test checks it against statsmodels' logit.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit, logit, stdtr, stdtrit

from lab.analysis.estimators.designs import Cells, Design, assign, cells
from lab.analysis.estimators.estimates import FEW_CLUSTERS, LEVEL, Inference, caveat
from lab.analysis.estimators.inference import level_test
from tec.algorithms.arrays import Booleans, Floats
from tec.errors import InputError

DRAWS = 500

_MOST_THRESHOLDS = 50


@dataclass(frozen=True)
class DistributionDid:
    """The result of `distribution_did`."""

    thresholds: pd.DataFrame
    """A row for each threshold.

    `cdf` is the treated arm's CDF after the start, and `counterfactual` estimates that CDF without
    the treatment. `estimate` is their difference, with its `std_error` and the `low` and `high`
    ends of a joint 95% band, which covers the effects at all thresholds at once. These three are
    NaN where the data allow no test.
    """
    observations: int
    draws: int
    resampled: str
    """The name of the column whose values the bootstrap weighted, or "rows"."""
    method: str = ""
    """The test behind the band, as in `Did.method`."""
    trust: str = ""
    """One sentence on how far the band can be trusted with this design."""


def distribution_did(
    frame: pd.DataFrame,
    design: Design,
    *,
    cluster: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> DistributionDid:
    """Estimate how the treatment changed the outcome's CDF, at up to 50 thresholds.

    A negative estimate means that the treatment moved outcomes above that threshold.

    Each standard error is the larger of two. One comes from the test that suits the design (see
    `inference.py`), and allows for shocks that a unit's rows share. The other comes from
    a bootstrap, and is the only one for two units in two periods.

    Args:
        frame: The data, with the columns that `design` names.
        design: Which units were treated, and from when.
        cluster: A column. In each bootstrap draw, rows with the same value in it share one
            exponential weight. The default is the unit if each arm has ten units or more. Otherwise
            each row gets its own weight, because the weight of an arm's only unit would cancel out.
        draws: The number of bootstrap draws.
        seed: The seed of the bootstrap.

    Raises:
        InputError: The data does not fit the design (see `assign`), an arm has only one cluster, or
            before the start the controls' outcomes barely vary or do not overlap the treated units'
            outcomes.
    """
    frame = frame.reset_index(drop=True)
    rows = assign(frame, design)
    if cluster is None and rows.groupby("treated")["unit"].nunique().min() >= FEW_CLUSTERS:
        cluster = design.unit
    values = rows["outcome"].to_numpy(np.float64)
    if len(grid := np.unique(values)) > _MOST_THRESHOLDS:
        shares = np.arange(1, _MOST_THRESHOLDS) / _MOST_THRESHOLDS
        grid = np.unique(np.quantile(values, shares, method="inverted_cdf"))

    bins = len(grid) + 1
    slots = (2 * rows["treated"] + rows["after"]).to_numpy() * bins + grid.searchsorted(values)
    counts, rng = np.bincount(slots, minlength=4 * bins), np.random.default_rng(seed)
    if cluster is None:
        weighted = rng.gamma(counts, size=(draws, len(counts)))  # Sums of exponential weights.
    else:
        owners = pd.factorize(frame.loc[rows.index, cluster], use_na_sentinel=False)[0]
        if pd.Series(owners).groupby(rows["treated"].to_numpy()).nunique().min() < 2:
            raise InputError(f"An arm has only one {cluster}, so errors clustered on it are 0.")
        shape = (len(counts), owners.max() + 1)
        by_owner = sparse.csr_array((np.ones(len(slots)), (slots, owners)), shape)
        weighted = np.array([by_owner @ rng.exponential(size=shape[1]) for _ in range(draws)])

    cumulative = np.vstack([counts, weighted]).reshape(-1, 4, bins).cumsum(axis=2)
    known, treated, untreated = _cdfs(cumulative[..., :-1] / cumulative[..., -1:])
    if not known.any():
        raise InputError(f"{design.outcome} varies too little in the controls' pre-period.")
    if np.isin(untreated[0], (0, 1)).all():
        raise InputError(
            f"The arms' values of {design.outcome} do not overlap before the start, so the "
            "controls say nothing of the treated units' CDF. Try an outcome per worker or template."
        )
    effects = treated - untreated
    table, spread = cells(rows, design.strata), effects[1:].std(axis=0)
    shape, size = table.values.shape, table.values.size
    if shape == (2, 2):
        method, freedom = "rows", float(len(rows) - 4 if cluster is None else owners.max())
    else:
        below = (np.bincount(table.places, values <= at, size).reshape(shape) for at in grid[known])
        sizes = np.bincount(table.places, minlength=size).reshape(shape).astype(float)
        errors, test = threshold_errors(below, sizes, table, design.drift)
        spread, method, freedom = np.maximum(spread, errors), test.method, test.freedom
    spread = np.where(spread > 0, spread, np.nan)
    pooled = cumulative[0].sum(axis=0)[:-1][known] / len(rows)
    margin = critical_value(pooled, freedom) * spread
    low, high = np.clip([effects[0] - margin, effects[0] + margin], -1, 1)
    columns = {"estimate": effects[0], "std_error": spread, "low": low}
    columns |= {"high": high, "cdf": treated[0], "counterfactual": untreated[0]}
    thresholds = pd.DataFrame(columns, pd.Index(grid[known], name="threshold"))
    sentence = caveat(method, int(table.treated.sum()), int((~table.treated).sum()))
    return DistributionDid(thresholds, len(rows), draws, cluster or "rows", method, sentence)


def _cdfs(shares: Floats) -> tuple[Booleans, Floats, Floats]:
    """Return a mask of the thresholds that can be estimated, and two CDFs at those thresholds.

    The CDFs are the treated arm's observed and counterfactual ones. Their first row is from the
    data as it is, and each further row is from one bootstrap draw.
    """
    control_before, control_after, treated_before, treated_after = shares.swapaxes(0, 1)
    with np.errstate(invalid="ignore"):
        log_odds = logit(treated_before) + logit(control_after) - logit(control_before)
    known = np.isfinite(logit(control_before[0])) & ~np.isnan(log_odds[0])
    # The counterfactual can fall as the threshold rises, which a CDF cannot, so it is sorted.
    return known, treated_after[:, known], np.sort(expit(log_odds[:, known]), axis=1)


def threshold_errors(
    below: Iterable[Floats], sizes: Floats, design: Cells, drift: bool = True
) -> tuple[Floats, Inference]:
    """Return the standard error of the effect at each threshold, and one threshold's test.

    Each comes from `level_test` on the log odds of the shares, linearized around the shares of the
    arms before and after the start.

    Args:
        below: For each threshold, the number of rows at or below it, by unit and period.
        sizes: The number of rows, by unit and period.
        design: The arms, periods and strata. Its `values` are not used.
        drift: See `level_test`.
    """
    groups = 2 * design.treated[:, None] + design.after
    totals = np.bincount(groups.ravel(), sizes.ravel())
    errors, example = [], Inference(math.nan)
    for counts in below:
        shares = np.bincount(groups.ravel(), counts.ravel()).clip(0.5, totals - 0.5) / totals
        odds, cell_shares = logit(shares), counts / np.where(sizes > 0, sizes, np.nan)
        effect = float(odds @ [1, -1, -1, 1])
        found = level_test(
            odds[groups] + (cell_shares - shares[groups]) / (shares * (1 - shares))[groups],
            design.treated,
            design.after,
            weekdays=design.weekdays,
            strata=design.strata,
            estimate=effect,
            drift=drift,
        )
        error = found.std_error
        if found.method == "randomization":
            error = max(error, (found.high - found.low) / 2 / stdtrit(found.freedom, 1 - LEVEL / 2))
        # The slope between the observed and the counterfactual share turns log odds into shares.
        step = effect if abs(effect) > 1e-6 else 1e-6
        errors.append(error * (shares[3] - expit(odds[3] - step)) / step)
        example = example if found.method == "none" else found
    return np.array(errors), example


def critical_value(cdf: Floats, freedom: float) -> float:
    """Return how many standard errors a joint 95% band spans on each side.

    This bounds the chance that a t statistic starts outside the band or crosses it between two
    thresholds (the Hunter-Worsley bound). Neighboring thresholds are taken to correlate as those of
    a sample with the CDF `cdf` do. Shocks that move the whole distribution make the band safer.
    """
    if not freedom > 0:
        return math.nan
    angles = np.arccos(np.exp(-abs(np.diff(logit(cdf.clip(1e-9, 1 - 1e-9)))) / 2))

    def excess(value: float) -> float:
        one = 2 * stdtr(freedom, -value)
        crossings = angles / np.pi * (1 + value**2 / freedom) ** ((1 - freedom) / 2)
        return float(one + np.minimum(crossings, one).sum() - LEVEL)

    return float(brentq(excess, 1, 1e4))
