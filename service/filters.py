"""Every way in which a template can be kept out of a list before the policy selects.

Selection applies all of `FILTERS`, and an explanation names the first one that applies.
"""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from service.snapshots.availability import OpenSlots
from service.snapshots.cache import MarketSnapshot
from service.snapshots.ranking import SHORTLIST, MarketRanking
from tec.algorithms.arrays import Booleans, Integers
from tec.schemas.places import Point
from tec.schemas.requests import ID_FILTERS, ListRequest, PlainRequest
from tec.store.encodings.favorites import unpack_favorites
from tec.store.encodings.profiles import Profile
from tec.store.encodings.workers import Candidates


class ListInputs(NamedTuple):
    """All that a list is chosen from. Templates are given as catalog indexes."""

    request: ListRequest
    snapshot: MarketSnapshot
    candidates: Candidates
    favorites: bytes
    blocked: bytes
    """These two are as they are stored."""
    profile: Profile
    point: Point | None
    """Where distances are measured from: the request's location, or else the worker's home."""
    ranking: MarketRanking | None
    """What ranks the templates at request time, or None if `candidates` were stored."""
    slots: OpenSlots | None
    """The free slots ahead, if the request needs them and the market has had offerings."""


class Filter(NamedTuple):
    """One way in which a template can be kept out of a list. It has a `mask` or `members`."""

    reason: str
    """The code that an explanation gives."""
    words: str | Callable[[ListInputs, int], str]
    """The explanation's sentence, or a function that writes it for one template."""
    mask: Callable[[ListInputs, Integers], Booleans | None] | None = None
    """Marks those of the given templates that are kept out. None is a quick way to mark none."""
    members: Callable[[ListInputs], bytes] | None = None
    """Lists the templates that are kept out, as packed catalog indexes. This form is quicker."""
    by_option: bool = False
    """True if only an option of the request turns the filter on, so a plain request skips it."""
    in_market: Callable[[MarketSnapshot], object] = bool
    """False if nothing in the market can set the filter off, so its requests skip it."""
    in_kernel: bool = False
    """True if the compiled kernel reads these templates from the stored bytes itself."""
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


def _blocked(given: ListInputs) -> bytes:
    return given.blocked and unpack_favorites(given.blocked, given.snapshot.catalog).tobytes()


def _blocked_tag(given: ListInputs) -> bytes:
    return given.snapshot.sets.tagged(tags) if (tags := given.profile.blocked_tags) else b""


def _blocked_tag_words(given: ListInputs, template: int) -> str:
    tags = given.snapshot.catalog.attributes[template]["tags"]
    blocked = [repr(tag) for tag in tags if tag in given.profile.blocked_tags]
    return f"It has a tag that is blocked for this worker: {', '.join(blocked)}."


def _unqualified(given: ListInputs) -> bytes:
    return given.snapshot.sets.requiring_more(given.profile.qualifications)


def _unqualified_words(given: ListInputs, template: int) -> str:
    required = given.snapshot.catalog.attributes[template]["requires"]
    lacking = [repr(text) for text in required if text not in given.profile.qualifications]
    return f"It requires a qualification that the worker lacks: {', '.join(lacking)}."


def _favorite(given: ListInputs) -> bytes:
    return given.favorites and unpack_favorites(given.favorites, given.snapshot.catalog).tobytes()


def _retired(given: ListInputs, templates: Integers) -> Booleans:
    return ~np.isin(templates, given.snapshot.table.templates)


def _paused(given: ListInputs) -> bytes:
    return given.snapshot.sets.paused


def _excluded(given: ListInputs) -> bytes:
    return given.snapshot.sets.named(ids) if (ids := given.request.exclude) else b""


def _not_in_only(given: ListInputs, templates: Integers) -> Booleans | None:
    if (ids := given.request.only) is None:
        return None
    return ~given.snapshot.sets.among(given.snapshot.sets.named(ids), templates)


def _unwanted_tag(given: ListInputs) -> bytes:
    return given.snapshot.sets.tagged(set(tags)) if (tags := given.request.not_tag) else b""


def _missing_tag(given: ListInputs, templates: Integers) -> Booleans | None:
    if (tags := given.request.tag) is None:
        return None
    return ~given.snapshot.sets.among(given.snapshot.sets.tagged(set(tags)), templates)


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
    return ~given.snapshot.sets.among(found.astype(np.intp).tobytes(), templates)


def _not_a_candidate(given: ListInputs, templates: Integers) -> Booleans:
    return ~np.isin(templates, given.candidates.templates)


def _not_a_candidate_words(given: ListInputs, template: int) -> str:
    if given.ranking:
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


_HAS_TAGS, _HAS_RULES = attrgetter("sets.tags"), attrgetter("sets.rules")
_HAS_PAUSED, _HAS_RADIUS = attrgetter("sets.paused"), attrgetter("state.settings.radius_km")
_asked = partial(Filter, by_option=True)

FILTERS = [
    Filter("other_market", _other_market_words, _other_market, explains_only=True),
    Filter("blocked", "It is blocked for this worker.", members=_blocked, in_kernel=True),
    Filter("blocked_tag", _blocked_tag_words, members=_blocked_tag, in_market=_HAS_TAGS),
    Filter("unqualified", _unqualified_words, members=_unqualified, in_market=_HAS_RULES),
    Filter("favorite", "The worker has favorited it already.", members=_favorite, in_kernel=True),
    Filter("retired", "It is retired.", _retired, explains_only=True),
    Filter("paused", "It is paused.", members=_paused, in_market=_HAS_PAUSED),
    _asked("excluded", "The request excludes it.", members=_excluded),
    _asked("not_in_only", "The request asks only for other templates.", _not_in_only),
    _asked(
        "unwanted_tag", "It has a tag that the request gives as not_tag.", members=_unwanted_tag
    ),
    _asked("missing_tag", "It has none of the tags that the request asks for.", _missing_tag),
    _asked("not_open", "It had no free slot ahead when the last round closed.", _not_open),
    _asked(
        "not_open_on", "It has no free slot on the days that the request asks for.", _not_open_on
    ),
    Filter("not_a_candidate", _not_a_candidate_words, _not_a_candidate, explains_only=True),
    Filter("too_far", _too_far_words, _too_far, in_market=_HAS_RADIUS),
]


def apply_filters(
    given: ListInputs, templates: Integers, *, for_kernel: bool = False
) -> tuple[bytes, Booleans | None]:
    """Return the members of all filters, and the marks of all masks or None if there are none."""
    snapshot = given.snapshot
    is_plain = type(given.request) is PlainRequest  # type: ignore[comparison-overlap]
    if (filters := snapshot.filters.get((is_plain, for_kernel))) is None:
        filters = snapshot.filters[is_plain, for_kernel] = [
            (each.mask, each.members)
            for each in FILTERS
            if not (each.explains_only or (each.in_kernel and for_kernel))
            and not (each.by_option and is_plain)
            and each.in_market(snapshot)
        ]
    packed, marks = b"", None
    for mask, members in filters:
        if members:
            packed += members(given)
        elif (own := mask(given, templates)) is not None:
            marks = own if marks is None else marks | own
    return packed, marks


def why_kept_out(given: ListInputs, template: int) -> tuple[str, str] | None:
    """Return the reason and the words of the first filter that keeps the template out, if any."""
    templates = np.array([template])
    for reason, words, mask, members, *_ in FILTERS:
        marks = given.snapshot.sets.among(members(given), templates) if members else None
        marks = mask(given, templates) if mask else marks
        if marks is not None and marks[0]:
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
