"""Least squares with fixed effects and standard errors for panel data, fitted by statsmodels."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.sparse.linalg import lsmr
from statsmodels.regression.linear_model import OLS

from lab.analysis.estimators.designs import strata_of
from lab.analysis.estimators.estimates import FEW_CLUSTERS, FewClustersWarning, caveat
from lab.analysis.estimators.term_tests import Fitted, infer_terms
from tec.algorithms.arrays import Floats, Integers
from tec.errors import InputError

Errors = Literal["auto", "driscoll-kraay", "newey-west", "clustered", "robust"]

TERM_COLUMNS = ["estimate", "std_error", "p_value", "low", "high"]

_NOTHING_LEFT = 1e-10


@dataclass(frozen=True)
class Fit:
    """The result of `fixed_effects`, with the kind of standard error and the lags that it used."""

    terms: pd.DataFrame
    """By regressor: `estimate`, `std_error`, `p_value`, and the 95% interval's `low` and `high`.

    A regressor that is collinear with the fixed effects or earlier regressors gets a row of NaN.
    """
    observations: int
    errors: Errors
    lags: int
    method: str = ""
    """The test of the first regressor, as in `Did.method`, or "jackknife" or "blocks"."""
    trust: str = ""
    """One sentence on how far that test can be trusted."""
    driscoll_kraay_std_errors: dict[str, float] = field(default_factory=dict)
    """Driscoll-Kraay errors, by regressor, if `errors` is "auto" or "driscoll-kraay"."""


def fixed_effects(
    frame: pd.DataFrame,
    outcome: str,
    regressors: Sequence[str],
    *,
    unit: str,
    time: str,
    effects: Sequence[str] = (),
    weights: str | None = None,
    errors: Errors = "auto",
    lags: int | None = None,
    strata: Mapping[Any, Any] | None = None,
) -> Fit:
    """Regress `outcome` on `regressors`, with fixed effects for unit and time.

    By default each term gets a test that suits the design (see `infer_terms`), or NaN if the data
    allow none. The other kinds of error use Student's t. Its degrees of freedom are the number of
    periods minus one, or for clustered errors the number of units minus one. For robust errors they
    are the number of rows minus the number of coefficients and fixed effects.

    Args:
        frame: The data. It may have many rows for the same unit and time.
        outcome: The column to explain.
        regressors: The explanatory columns, with the one of main interest first.
        unit: The column that names each row's unit.
        time: The column that names each row's period.
        effects: Other columns to give fixed effects.
        weights: A column of weights, for weighted least squares.
        errors: The kind of standard error. "driscoll-kraay" allows any dependence within a period,
            and dependence over `lags` periods with Bartlett weights. "newey-west" allows dependence
            over `lags` periods within a unit only. "clustered" clusters by unit, with a
            small-sample correction. "robust" takes the rows as independent (HC1).
        lags: By default the fourth root of the number of periods, rounded down, as in R's plm.
            Giving it turns "auto" into "driscoll-kraay".
        strata: For each unit, the pair or stratum within which the treated units were drawn.

    Warns:
        FewClustersWarning: Errors are clustered, and the first regressor varies in fewer than ten
            units, or is constant in one to nine.

    Raises:
        InputError: There are no rows, a value is missing or infinite, the first regressor is
            collinear with the fixed effects, or errors are clustered on fewer than three units.
    """
    units, periods, *others = (
        pd.factorize(frame[name], sort=True)[0] for name in (unit, time, *effects)
    )
    raw = frame[[outcome, *regressors]].to_numpy(np.float64)
    if not len(raw) or not np.isfinite(raw).all():
        raise InputError(f"{outcome} and its regressors need rows, with no missing values.")
    if errors == "auto" and lags is not None:
        errors = "driscoll-kraay"
    if errors == "auto" and units.max() == periods.max() == 1 and len(raw) > 3 + len(regressors):
        errors = "robust"
    lags = int((periods.max() + 1) ** 0.25) if lags is None else min(lags, periods.max())
    sizes = frame[weights].to_numpy(np.float64) if weights else np.ones(len(raw))
    left = _absorb(raw, [units, periods, *others], sizes)
    kept = _independent(left[:, 1:], raw[:, 1:].var(axis=0))
    if not kept or kept[0] != 0:
        raise InputError(f"The fixed effects leave no variation in {regressors[0]}.")

    order = np.lexsort((periods, units)) if errors == "newey-west" else slice(None)
    options: dict[Errors, tuple[str, dict[str, Any]]] = {
        "driscoll-kraay": ("hac-groupsum", {"time": periods, "maxlags": lags}),
        "newey-west": ("hac-panel", {"groups": units[order], "maxlags": lags}),
        "clustered": ("cluster", {"groups": units}),
        "robust": ("HC0", {}),
    }
    if errors == "clustered" and units.max() < 2:
        raise InputError("Standard errors clustered on two units are always 0. Use the default.")
    kind, settings = options["driscoll-kraay" if errors == "auto" else errors]
    results = OLS(left[order, 0], left[order, 1:][:, kept]).fit(
        cov_type=kind, cov_kwds=settings and settings | {"use_correction": errors == "clustered"}
    )
    estimates, spread = results.params, results.bse
    freedom = (units if errors == "clustered" else periods).max()
    if errors == "robust":
        freedom = len(raw) - len(kept) - 1 - sum(g.max() for g in (units, periods, *others))
        if freedom < 1:
            raise InputError(
                "One row for each unit and period leaves nothing to estimate a standard error "
                "from. Give the rows behind these means, or more periods."
            )
        spread, lags = spread * np.sqrt(len(raw) / freedom), 0
    student = stats.t(freedom)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values, margins = 2 * student.sf(abs(estimates / spread)), student.isf(0.025) * spread
    columns = [estimates, spread, p_values, estimates - margins, estimates + margins]
    names = [regressors[number] for number in kept]
    terms = pd.DataFrame(np.transpose(columns), names, TERM_COLUMNS)
    paper = terms["std_error"].to_dict() if kind == "hac-groupsum" and periods.max() > 1 else {}
    method: str = "rows" if errors == "robust" else errors
    if errors == "auto":
        fitted = Fitted(
            raw[:, 1:][:, kept],
            results.model.exog,
            results.resid,
            estimates,
            sizes,
            units,
            periods,
            frame[time],
        )
        labels = pd.factorize(frame[unit], sort=True)[1]
        numbered = dict(enumerate(strata_of(labels, strata))) if strata else None
        tests, sentence = infer_terms(fitted, numbered)
        terms, method = pd.DataFrame(tests, names)[TERM_COLUMNS], tests[0].method
    else:
        varying = int((pd.Series(raw[:, 1]).groupby(units).nunique() > 1).sum())
        constant = int(units.max()) + 1 - varying
        sentence = caveat(method, varying, constant)
        if errors == "clustered" and min(varying, constant or varying) < FEW_CLUSTERS:
            warnings.warn(sentence, FewClustersWarning, stacklevel=2)
    terms = terms.reindex(regressors).rename_axis("term")
    return Fit(terms, len(raw), errors, int(lags), method, sentence, paper)


def _absorb(columns: Floats, groupings: Sequence[Integers], weights: Floats) -> Floats:
    """Return each column's residuals from the fixed effects, scaled for weighted least squares.

    The dummy variables are sparse, because dense ones would take gigabytes.
    """
    rows, roots = np.arange(len(columns) + 1), np.sqrt(weights)
    dummies = sparse.hstack(
        [
            sparse.csr_array((roots * np.bincount(g, weights)[g] ** -0.5, g, rows))
            for g in groupings
        ],
        "csr",
    )
    left: Floats = np.asfortranarray(columns - columns.mean(axis=0))
    for column in left.T:
        column *= roots
        column -= dummies @ lsmr(dummies, column, atol=1e-13, btol=1e-13, maxiter=5000)[0]
    return left


def _independent(columns: Floats, variances: Floats) -> list[int]:
    """Return the indexes of the columns that are not collinear with the columns before them."""
    moments, kept = columns.T @ columns / len(columns), []
    for number, variance in enumerate(variances):
        if variance and (own := moments[number, number]) > _NOTHING_LEFT * variance:
            kept.append(number)
            moments = moments - np.outer(moments[number], moments[number]) / own
    return kept
