"""Findings about the profiles of a market's workers."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from tec.escaping import first_few
from tec.schemas.status import Finding
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.profiles import Profile
from tec.store.repositories.markets import MarketState
from tec.store.repositories.samples import MOST_LOST_SHARE


class SampledProfiles(NamedTuple):
    """How many workers with a profile a market's sample lists, and what they hold between them."""

    sampled: int
    lost: int
    qualifications: set[str]

    @classmethod
    def of(cls, profiles: list[Profile | None]) -> Self:
        """Sum up what `Profiles.sampled` returned."""
        held = {text for each in profiles if each for text in each.qualifications}
        return cls(len(profiles), profiles.count(None), held)


def of_losses(market: str, profiles: SampledProfiles) -> Iterator[Finding]:
    """Find profiles that Redis has lost."""
    if profiles.lost > MOST_LOST_SHARE * profiles.sampled:
        detail = (
            f"Redis lost the profiles of {profiles.lost:,} of {profiles.sampled:,} sampled workers "
            f"in {market!r}, so their blocked tags no longer apply. Restore a backup, or import "
            "the workers again."
        )
        yield Finding(code="profiles_lost", level="error", market=market, detail=detail)


def of_requirements(
    state: MarketState, catalog: Catalog, profiles: SampledProfiles
) -> Iterator[Finding]:
    """Find templates with demand that require what no worker seems to hold."""
    requirements, held = catalog.having("requires"), set(profiles.qualifications)
    members = np.intersect1d(np.flatnonzero(catalog.active_in(state.market)), list(requirements))
    table = state.table(members.astype(np.intp), catalog)
    for index in table.templates[table["day_exposure"] > 0].tolist():
        held.update(requirements[index])  # A worker outside the sample holds these.
    wanting = table.templates[table.in_demand(state.settings) | (table["open_capacity"] > 0)]
    lacking = [set(requirements[index]) - held for index in wanting.tolist()]
    if counts := Counter(text for texts in lacking for text in sorted(texts)):
        detail = (
            f"Templates with demand in {state.market!r} require a qualification that none of "
            f"{profiles.sampled:,} sampled workers holds: "
            f"{first_few([repr(text) for text, _ in counts.most_common()])}. That keeps "
            f"{sum(map(bool, lacking)):,} of them out of lists. Check the spelling, and that "
            "workers' qualifications are loaded."
        )
        yield Finding(
            code="unmet_requirements", level="warning", market=state.market, detail=detail
        )
