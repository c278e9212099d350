"""Tests each term of a regression with fixed effects, in a way that suits the design."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lab.analysis.estimators.designs import cells
from lab.analysis.estimators.estimates import Inference, caveat, student
from lab.analysis.estimators.inference import FEWEST_FREEDOM, level_test
from lab.analysis.estimators.over_time import cosine_count
from tec.algorithms.arrays import Floats, Integers

_MOST_FROM_ONE_UNIT = 0.5


@dataclass(frozen=True)
class Fitted:
    """A least-squares fit. `columns` and `residuals` are weighted and free of the fixed effects."""

    regressors: Floats
    columns: Floats
    residuals: Floats
    estimates: Floats
    weights: Floats
    units: Integers
    periods: Integers
    times: pd.Series


def infer_terms(fit: Fitted, strata: dict[int, int] | None) -> tuple[list[Inference], str]:
    """Return a test of each term, and a sentence on how far to trust that of the first.

    A term that is 1 in some units from some period on is a treatment. It gets `level_test`, on the
    outcome less the other terms. Any other term gets a jackknife, which leaves out one unit at a
    time. With fewer than five units, or if one unit holds half of the term's variation, it leaves
    out one block of periods at a time.
    """
    unit_count, period_count = fit.units.max() + 1, fit.periods.max() + 1
    by_unit = _Jackknife(fit, fit.units)
    by_time = _Jackknife(fit, fit.periods * (cosine_count(period_count) + 1) // period_count)
    results, caveats = [], []
    for term, estimate in enumerate(fit.estimates.tolist()):
        across = (
            unit_count - 2 >= FEWEST_FREEDOM and by_unit.shares[:, term].max() < _MOST_FROM_ONE_UNIT
        )
        jackknife = by_unit if across else by_time
        on = fit.regressors[:, term]
        treated = (np.bincount(fit.units, on == 1) > 0)[fit.units]
        after = fit.periods >= fit.periods[on == 1].min(initial=period_count)
        if np.array_equal(on, treated & after):
            rows = {"unit": fit.units, "time": fit.times.array, "treated": treated, "after": after}
            outcome = fit.residuals / np.sqrt(fit.weights) + estimate * on
            table = cells(pd.DataFrame(rows | {"outcome": outcome, "weight": fit.weights}), strata)
            result = level_test(
                table.values,
                table.treated,
                table.after,
                weekdays=table.weekdays,
                strata=table.strata,
                estimate=estimate,
                extra_variance=jackknife.variance_from_others(term),
            )
            caveats.append(caveat(result.method, table.treated.sum(), (~table.treated).sum()))
        else:
            freedom = max(1 / (jackknife.shares[:, term] ** 2).sum() - 1, 1)
            variance = jackknife.variance(jackknife.changes[:, term])
            if jackknife.shares[:, term].max() > 1 - 1e-9:
                variance = 0
            result = student(estimate, variance, freedom, "jackknife" if across else "blocks")
            caveats.append(caveat(result.method, unit_count, 0))
        results.append(result)
    return results, caveats[0]


class _Jackknife:
    """How the estimates change when each group of rows is left out."""

    def __init__(self, fit: Fitted, groups: Integers) -> None:
        parts = np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1])
        moments = np.array([fit.columns[rows].T @ fit.columns[rows] for rows in parts])
        scores = np.array([fit.residuals[rows] @ fit.columns[rows] for rows in parts])
        # Scaled, so that a regressor's unit of measure cannot look like collinearity.
        self._scale = np.sqrt(moments.sum(axis=0).diagonal())
        moments /= np.outer(self._scale, self._scale)
        self._total = moments.sum(axis=0)
        inverses = np.linalg.pinv(self._total - moments, 1e-12, hermitian=True)
        self.changes = np.einsum("gij,gj->gi", inverses, scores / self._scale) / self._scale
        inverse = np.linalg.inv(self._total)
        self.shares = (inverse @ moments * inverse).sum(axis=2) / inverse.diagonal()
        """Each group's share of the variation that identifies each term."""

    def variance(self, changes: Floats) -> float:
        """Return the variance of an estimate that changes by `changes`."""
        return float(changes @ changes * (1 - 1 / len(changes)))

    def variance_from_others(self, term: int) -> float:
        """Return the variance that errors in the other terms' estimates pass on to `term`."""
        slopes = self._total[term] * self._scale / self._scale[term]
        slopes[term] = 0
        return self.variance(self.changes @ slopes)
