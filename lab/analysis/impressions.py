"""The paper's linear probability models of single impressions."""

import pandas as pd

from lab.analysis.regression import Fit, fixed_effects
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


def fit_model(panel: pd.DataFrame, name: str) -> Fit:
    """Fit the model `name` of `MODELS` to impressions from `with_interactions`.

    The model of matching uses only the impressions that were favorited.

    Raises:
        InputError: No impression has the model's outcome, or the effect cannot be estimated.
    """
    outcome, regressors = MODELS[name]
    sample = panel[panel["favorited"]] if outcome == "matched" else panel
    if not sample[outcome].any():
        raise InputError(f"No impression was {outcome}.")
    return fixed_effects(sample, outcome, regressors, unit="market", time="day", effects=["rank"])


def position_effects(panel: pd.DataFrame) -> pd.DataFrame:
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
    )
    return fit.terms.drop(EFFECT).rename(index=int).rename_axis("rank")
