"""Distribution-regression DID: where in an outcome's distribution the treatment acts.

For each threshold the paper fits a logit of `outcome <= threshold` on treated, after and their
product. That model is saturated, so its fitted values are the four cells' own shares, and the
counterfactual has a closed form. A test holds it equal to statsmodels' logit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit

from lab.analysis.designs import Design, assign
from tec.algorithms.arrays import Booleans, Floats
from tec.errors import InputError

DRAWS = 500

_MOST_THRESHOLDS = 50
_FEWEST_CLUSTERS = 10


@dataclass(frozen=True)
class DistributionDid:
    thresholds: pd.DataFrame
    """By threshold: the treated arm's `cdf` after the start, its `counterfactual`, and their
    difference, `estimate`, with `std_error` and the pointwise 95% interval's `low` and `high`."""
    observations: int
    draws: int
    resampled: str
    """What the bootstrap gave weights to: a column, or "rows"."""


def distribution_did(
    frame: pd.DataFrame,
    design: Design,
    *,
    cluster: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> DistributionDid:
    """Estimate the change in the CDF. Below 0, the treatment moved outcomes above the threshold.

    Each draw gives exponential weights to the values of `cluster`. By default that is the unit if
    both arms have ten or more, and otherwise the row, since a lone unit's weight would cancel.
    """
    frame = frame.reset_index(drop=True)
    rows = assign(frame, design)
    if cluster is None and rows.groupby("treated")["unit"].nunique().min() >= _FEWEST_CLUSTERS:
        cluster = design.unit
    values = rows["outcome"].to_numpy(np.float64)
    if len(grid := np.unique(values)) > _MOST_THRESHOLDS:
        shares = np.arange(1, _MOST_THRESHOLDS) / _MOST_THRESHOLDS
        grid = np.unique(np.quantile(values, shares, method="inverted_cdf"))

    bins = len(grid) + 1
    slots = (2 * rows["treated"] + rows["after"]).to_numpy() * bins + grid.searchsorted(values)
    counts, rng = np.bincount(slots, minlength=4 * bins), np.random.default_rng(seed)
    if cluster is None:
        weighted = rng.gamma(counts, size=(draws, len(counts)))  # A sum of exponentials.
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
    low, high = np.quantile(effects[1:], [0.025, 0.975], axis=0)
    columns = {"estimate": effects[0], "std_error": effects[1:].std(axis=0), "low": low}
    columns |= {"high": high, "cdf": treated[0], "counterfactual": untreated[0]}
    thresholds = pd.DataFrame(columns, pd.Index(grid[known], name="threshold"))
    return DistributionDid(thresholds, len(rows), draws, cluster or "rows")


def _cdfs(shares: Floats) -> tuple[Booleans, Floats, Floats]:
    """Return which thresholds the model can speak of, and there the two CDFs of each draw."""
    control_before, control_after, treated_before, treated_after = shares.swapaxes(0, 1)
    with np.errstate(invalid="ignore"):
        log_odds = logit(treated_before) + logit(control_after) - logit(control_before)
    known = np.isfinite(logit(control_before[0])) & ~np.isnan(log_odds[0])
    # Nothing makes the counterfactual rise with the threshold, so it is rearranged until it does.
    return known, treated_after[:, known], np.sort(expit(log_odds[:, known]), axis=1)
