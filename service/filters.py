"""Every way in which a template can be kept out of a list before the policy selects.

Selection applies all of `FILTERS`, and an explanation names the first one that applies.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from service.snapshots.availability import OpenSlots
from service.snapshots.cache import MarketSnapshot
from service.snapshots.ranking import SHORTLIST, Taste
from tec.algorithms.arrays import Booleans, Integers
from tec.schemas.places import Point
from tec.schemas.requests import ID_FILTERS, ListRequest
from tec.store.encodings.profiles import Profile
from tec.store.encodings.workers import Candidates


class ListInputs(NamedTuple):
    """All that a list is chosen from. Templates are given as catalog indexes."""

    request: ListRequest
    snapshot: MarketSnapshot
    candidates: Candidates
    favorites: Integers
    blocked: Integers
    profile: Profile
    point: Point | None
    """Where distances are measured from: the request's location, or else the worker's home."""
    taste: Taste | None
    """What `candidates` were ranked by at request time, or None if they were stored."""
    slots: OpenSlots | None
    """The free slots ahead, if the request needs them and the market has had offerings."""


class Filter(NamedTuple):
    """One way in which a template can be kept out of a list."""

    reason: str
    """The code that an explanation gives."""
    words: str | Callable[[ListInputs, int], str]
    """The explanation's sentence, or a function that writes it for one template."""
    mask: Callable[[ListInputs, Integers], Booleans | None]
    """Marks those of the given templates that are kept out. None is a quick way to mark none."""
    explains_only: bool = False
    """True if selection never meets such a template, and so need not look for one."""


def _other_market(given: ListInputs, templates: Integers) -> Booleans:
    catalog, market = given.snapshot.catalog, given.snapshot.state.market
    return np.array([catalog.market_of(index) != market for index in templates.tolist()])


def _other_market_words(given: ListInputs, template: int) -> str:
    snapshot = given.snapshot
    return (
        f"It is in market {snapshot.catalog.market_of(template)!r}, not {snapshot.state.market!r}."
    )


def _blocked(given: ListInputs, templates: Integers) -> Booleans | None:
    return given.snapshot.sets.among(given.blocked, templates) if len(given.blocked) else None


def _blocked_tag(given: ListInputs, templates: Integers) -> Booleans | None:
    tags = given.profile.blocked_tags
    return given.snapshot.sets.tagged(tags, templates) if tags else None


def _blocked_tag_words(given: ListInputs, template: int) -> str:
    tags = given.snapshot.catalog.attributes[template]["tags"]
    blocked = [repr(tag) for tag in tags if tag in given.profile.blocked_tags]
    return f"It has a tag that is blocked for this worker: {', '.join(blocked)}."


def _unqualified(given: ListInputs, templates: Integers) -> Booleans | None:
    sets, held = given.snapshot.sets, given.profile.qualifications
    return sets.requiring_more(held, templates) if sets.has_requirements else None


def _unqualified_words(given: ListInputs, template: int) -> str:
    required = given.snapshot.catalog.attributes[template]["requires"]
    lacking = [repr(text) for text in required if text not in given.profile.qualifications]
    return f"It requires a qualification that the worker lacks: {', '.join(lacking)}."


def _favorite(given: ListInputs, templates: Integers) -> Booleans | None:
    return given.snapshot.sets.among(given.favorites, templates) if len(given.favorites) else None


def _retired(given: ListInputs, templates: Integers) -> Booleans:
    return ~np.isin(templates, given.snapshot.table.templates)


def _paused(given: ListInputs, templates: Integers) -> Booleans | None:
    sets = given.snapshot.sets
    return sets.among(sets.paused, templates) if len(sets.paused) else None


def _excluded(given: ListInputs, templates: Integers) -> Booleans | None:
    ids = given.request.exclude
    return given.snapshot.sets.named(ids, templates) if ids else None


def _not_in_only(given: ListInputs, templates: Integers) -> Booleans | None:
    ids = given.request.only
    return None if ids is None else ~given.snapshot.sets.named(ids, templates)


def _unwanted_tag(given: ListInputs, templates: Integers) -> Booleans | None:
    tags = given.request.not_tag
    return given.snapshot.sets.tagged(tags, templates) if tags else None


def _missing_tag(given: ListInputs, templates: Integers) -> Booleans | None:
    tags = given.request.tag
    return None if tags is None else ~given.snapshot.sets.tagged(tags, templates)


def _not_open(given: ListInputs, templates: Integers) -> Booleans | None:
    if not given.request.open:
        return None
    if not given.slots:
        return np.ones(len(templates), np.bool_)
    full: Booleans = given.slots.capacity.take(templates, mode="clip") == 0
    return full


def _not_open_on(given: ListInputs, templates: Integers) -> Booleans | None:
    if (days := given.request.open_on) is None:
        return None
    found = (
        given.slots.starting_on(days, given.snapshot.state.timezone)
        if given.slots
        else templates[:0]
    )
    return ~given.snapshot.sets.among(found, templates)


def _not_a_candidate(given: ListInputs, templates: Integers) -> Booleans:
    return ~np.isin(templates, given.candidates.templates)


def _not_a_candidate_words(given: ListInputs, template: int) -> str:
    if given.taste:
        return f"It is not among the {SHORTLIST:,} best for the worker by distance and appeal."
    words = "It is not among the candidates that were loaded for the worker."
    if given.snapshot.catalog.reset_versions[template] > given.candidates.catalog_version:
        words += " It is newer than they are, and has no default_probability to stand in."
        if not given.snapshot.state.settings.show_new_templates:
            words += " The market's show_new_templates is off."
    return words


def _too_far(given: ListInputs, templates: Integers) -> Booleans | None:
    if (radius_km := given.snapshot.state.settings.radius_km) and (point := given.point):
        return given.snapshot.distances.beyond(radius_km, point, templates)
    return None


def _too_far_words(given: ListInputs, template: int) -> str:
    return f"It is more than {given.snapshot.state.settings.radius_km:g} km away."


FILTERS = [
    Filter("other_market", _other_market_words, _other_market, explains_only=True),
    Filter("blocked", "It is blocked for this worker.", _blocked),
    Filter("blocked_tag", _blocked_tag_words, _blocked_tag),
    Filter("unqualified", _unqualified_words, _unqualified),
    Filter("favorite", "The worker has favorited it already.", _favorite),
    Filter("retired", "It is retired.", _retired, explains_only=True),
    Filter("paused", "It is paused.", _paused),
    Filter("excluded", "The request excludes it.", _excluded),
    Filter("not_in_only", "The request asks only for other templates.", _not_in_only),
    Filter("unwanted_tag", "It has a tag that the request gives as not_tag.", _unwanted_tag),
    Filter("missing_tag", "It has none of the tags that the request asks for.", _missing_tag),
    Filter("not_open", "It had no free slot ahead when the last round closed.", _not_open),
    Filter(
        "not_open_on", "It has no free slot on the days that the request asks for.", _not_open_on
    ),
    Filter("not_a_candidate", _not_a_candidate_words, _not_a_candidate, explains_only=True),
    Filter("too_far", _too_far_words, _too_far),
]


def kept_out(given: ListInputs, templates: Integers) -> Booleans | None:
    """Mark those of the worker's candidates that any filter keeps out, or return None for none."""
    marks = None
    for _, _, mask, explains_only in FILTERS:
        if not explains_only and (own := mask(given, templates)) is not None:
            marks = own if marks is None else marks | own
    return marks


def why_kept_out(given: ListInputs, template: int) -> tuple[str, str] | None:
    """Return the reason and the words of the first filter that keeps the template out, if any."""
    for reason, words, mask, _ in FILTERS:
        if (marks := mask(given, np.array([template]))) is not None and marks[0]:
            return reason, words if isinstance(words, str) else words(given, template)
    return None


def unmatched_values(given: ListInputs) -> dict[str, list[str]]:
    """Return, by filter, the request's values that name no template, or no tag in the market."""
    unmatched = {}
    for name in ID_FILTERS:
        if values := getattr(given.request, name):
            is_tag = name in ("tag", "not_tag")
            known = given.snapshot.sets.tags if is_tag else given.snapshot.catalog.indexes
            if unknown := [value for value in values if value not in known]:
                unmatched[name] = unknown
    return unmatched
