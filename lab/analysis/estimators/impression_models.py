"""The paper's linear probability models of single impressions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lab.analysis.estimators.across_units import compare_units, freedom_across
from lab.analysis.estimators.designs import strata_of
from lab.analysis.estimators.inference import FEWEST_FREEDOM
from lab.analysis.estimators.regression import TERM_COLUMNS, Errors, Fit, fixed_effects
from tec.errors import InputError

EFFECT = "treated_x_after"

_REPEATS = ("repeat_views", "treated_x_repeats", "after_x_repeats", "treated_x_after_x_repeats")
MODELS = {
    "favorited": ("favorited", [EFFECT]),
    "favorited_with_open_slot": ("favorited", [EFFECT, "open_slot"]),
    "favorited_with_repeat_views": ("favorited", [EFFECT, "open_slot", *_REPEATS]),
    "matched_if_favorited": ("matched", [EFFECT, "open_slot"]),
}
"""Each model's outcome and regressors. All have fixed effects for rank, day and market."""


def with_interactions(panel: pd.DataFrame) -> pd.DataFrame:
    """Return `panel` with the products of its `treated`, `after` and `repeat_views` columns."""
    treated, after, repeats = panel["treated"], panel["after"], panel["repeat_views"]
    return panel.assign(
        treated_x_after=treated & after,
        treated_x_repeats=treated * repeats,
        after_x_repeats=after * repeats,
        treated_x_after_x_repeats=(treated & after) * repeats,
    )


def fit_model(
    panel: pd.DataFrame,
    name: str,
    *,
    errors: Errors = "auto",
    strata: Mapping[Any, Any] | None = None,
) -> Fit:
    """Fit the model `name` of `MODELS` to impressions from `with_interactions`.

    The model of matching uses only the impressions that were favorited. For `errors` and
    `strata`, see `fixed_effects`.

    Raises:
        InputError: No impression has the model's outcome, or the effect cannot be estimated.
    """
    outcome, regressors = MODELS[name]
    sample = panel[panel["favorited"]] if outcome == "matched" else panel
    if not sample[outcome].any():
        raise InputError(f"No impression was {outcome}.")
    fit = fixed_effects(
        sample,
        outcome,
        regressors,
        unit="market",
        time="day",
        effects=["rank"],
        errors=errors,
        strata=strata,
    )
    if errors == "auto" and "repeat_views" in regressors:
        return replace(fit, terms=_with_slopes_compared(fit.terms, sample, strata))
    return fit


def _with_slopes_compared(
    terms: pd.DataFrame, panel: pd.DataFrame, strata: Mapping[Any, Any] | None
) -> pd.DataFrame:
    """Test the arms' differences in repeat-view slopes across markets, and keep the weaker result.

    Markets have slopes of their own, which a jackknife cannot see in an arm of one market. So each
    market gets a line before the start and one after it, and the markets are compared.
    """
    repeats, favorited = (panel[name].astype(float) for name in ("repeat_views", "favorited"))
    moments = pd.DataFrame(
        {"x": repeats, "y": favorited, "xx": repeats**2, "xy": repeats * favorited}
    )
    means = moments.groupby(
        [panel[name] for name in ("after", "treated", "market")], observed=True
    ).mean()
    variances = means["xx"] - means["x"] ** 2
    slopes = (means["xy"] - means["x"] * means["y"]) / variances.where(variances > 1e-9)
    before, after = slopes[False], slopes[True]
    terms = terms.copy()
    for term, values in {
        "treated_x_repeats": before,
        "treated_x_after_x_repeats": after - before,
    }.items():
        known = values.dropna()
        treated = known.index.get_level_values("treated").to_numpy(bool)
        markets = known.index.get_level_values("market")
        groups = strata_of(markets, strata) if strata else np.zeros(len(known), np.int64)
        if known.empty or freedom_across(treated, groups) < FEWEST_FREEDOM:
            continue
        found = compare_units(known.to_numpy(), treated, groups, estimate=terms["estimate"][term])
        if found.p_value > terms["p_value"][term]:
            terms.loc[term] = [getattr(found, name) for name in TERM_COLUMNS]
    return terms


def position_effects(panel: pd.DataFrame, *, errors: Errors = "auto") -> pd.DataFrame:
    """Return, for each rank, the probability of a favorite there minus that at rank 1.

    The estimates are those of the `favorited` model. Impressions with the same market, day and rank
    have the same regressors, so the model is fitted to the groups' means, weighted by their sizes.
    The result is the same as from single impressions.
    """
    keys = ["market", "day", "rank", EFFECT]
    cells = panel.groupby(keys)["favorited"].agg(favorited="mean", size="size").reset_index()
    dummies = pd.get_dummies(cells["rank"], drop_first=True).rename(columns=str)
    fit = fixed_effects(
        cells.join(dummies),
        "favorited",
        [EFFECT, *dummies],
        unit="market",
        time="day",
        weights="size",
        errors=errors,
    )
    return fit.terms.drop(EFFECT).rename(index=int).rename_axis("rank")
