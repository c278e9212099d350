"""Difference-in-differences by distribution regression: the effect on an outcome's whole CDF.

For each threshold, the paper fits a logit of `outcome <= threshold` on treated, after and their
product. That model is saturated: its fitted values are the observed shares in the four groups
(treated or control, before or after). So the counterfactual has a closed form, which this module
uses. A test checks it against statsmodels' logit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit

from lab.analysis.estimators.bands import critical_value, threshold_errors
from lab.analysis.estimators.designs import Design, assign, cells
from lab.analysis.reporting.reliability import FEW_CLUSTERS, trust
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
        errors, test = threshold_errors(below, sizes, table)
        spread, method, freedom = np.maximum(spread, errors), test.method, test.freedom
    spread = np.where(spread > 0, spread, np.nan)
    pooled = cumulative[0].sum(axis=0)[:-1][known] / len(rows)
    margin = critical_value(pooled, freedom) * spread
    low, high = np.clip([effects[0] - margin, effects[0] + margin], -1, 1)
    columns = {"estimate": effects[0], "std_error": spread, "low": low}
    columns |= {"high": high, "cdf": treated[0], "counterfactual": untreated[0]}
    thresholds = pd.DataFrame(columns, pd.Index(grid[known], name="threshold"))
    sentence = trust(method, int(table.treated.sum()), int((~table.treated).sum()))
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
