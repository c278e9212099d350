"""Finds rounds in the archive that stayed open far too long."""

import pandas as pd

from tec.schemas.rollouts import Rollout


def long_rounds(rounds: pd.DataFrame, rollout: Rollout) -> list[str]:
    """Warn of a round of the rollout that lasted many times as long as usual, and a day or more."""
    first, last = rollout.window
    rounds = rounds[(rounds["closed_at"] > first) & (rounds["opened_at"] < last)]
    days = (rounds["closed_at"] - rounds["opened_at"]) / pd.Timedelta(days=1)
    if not days.max() >= max(1, 3 * days.median()):
        return []
    longest = rounds.iloc[days.argmax()]
    return [
        f"A round of {longest['market']} stayed open for {days.max():.1f} days from "
        f"{longest['opened_at']:%Y-%m-%d}, as when the scorer is down. Lists did not follow demand "
        "meanwhile, and those served again on a later day are missing from the impressions."
    ]
