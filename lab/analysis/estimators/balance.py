"""Checks whether treated and control markets were alike, in attributes from the user's files."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tec.errors import InputError

KEYS = ("market", "worker_id", "template_id")

_MOST_LEVELS = 12


def balance_table(
    label: str, attributes: pd.DataFrame, arm_of: Mapping[str, str], impressions: pd.DataFrame
) -> pd.DataFrame:
    """Compare the treated and the control arm on each attribute.

    Args:
        label: The name of the table, for error messages.
        attributes: A table with one of the `KEYS` columns. A row belongs to the market that it
            names, or else to the market where its worker or template was first shown. A numeric
            column is one attribute. A text column with up to 12 distinct values gives each value's
            share, and other text columns are ignored.
        arm_of: "treated" or "control", by market.
        impressions: The rollout's impressions, earliest first.

    Returns:
        A row per attribute, with each arm's mean, standard deviation and count, and the
        standardized difference between the means.

    Raises:
        InputError: The table has no key column, no row for one of the arms, or no usable attribute.
    """
    key = next((key for key in KEYS if key in attributes and attributes[key].notna().any()), None)
    if key is None:
        raise InputError(f"{label} needs one of the columns {', '.join(KEYS)}.")
    markets = attributes[key]
    if key != "market":
        first = impressions.drop_duplicates(key)
        markets = markets.map(dict(zip(first[key], first["market"], strict=True)))
    arms = markets.map(arm_of)
    if arms.nunique() < 2:
        raise InputError(f"{label} needs rows of both arms. Check its column {key}.")

    columns = {}
    for name, values in attributes.drop(columns=list(KEYS), errors="ignore").items():
        if pd.api.types.is_numeric_dtype(values):
            columns[name] = values.astype(float)
        elif len(levels := sorted(values.dropna().unique())) <= _MOST_LEVELS:
            columns |= {f"{name} = {v}": (values == v).where(values.notna()) for v in levels}
    if not columns:
        raise InputError(f"{label} has no column of numbers or of categories.")
    by_arm = pd.DataFrame(columns).astype(float).groupby(arms)
    figures = {"mean": by_arm.mean(), "sd": by_arm.std(), "count": by_arm.count()}
    table = pd.DataFrame(
        {f"{a}_{n}": f.loc[a] for a in ("control", "treated") for n, f in figures.items()}
    )
    pooled = np.sqrt((table["control_sd"] ** 2 + table["treated_sd"] ** 2) / 2)
    table["standardized_difference"] = (table["treated_mean"] - table["control_mean"]) / pooled
    return table.rename_axis("attribute")
