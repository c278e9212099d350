"""Explains a worker's list, and why a given template is or is not in it."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from service.filters import FILTERS, unmatched_values, why_kept_out
from service.selection import WorkerList
from tec.algorithms import selection_timings
from tec.policies import GreedyPolicy
from tec.policies.base import PolicyReason
from tec.schemas import Explanation, Verdict
from tec.schemas.lists import RankParts, Reason, ReasonCount


def all_reasons() -> list[str]:
    """Return every reason that a verdict can give."""
    filtered = (each.reason for each in FILTERS)
    return sorted(["unknown_template", *filtered, "quiet", *get_args(PolicyReason)])


def explain(listed: WorkerList, template_id: str | None) -> Explanation:
    """Return the list with the numbers behind each position, and a verdict on `template_id`."""
    answer, table, size = listed.answer(), listed.snapshot.table, listed.size
    timings = selection_timings(listed.offset, list_size=size)
    rows, repeats = table.templates.searchsorted(listed.templates), listed.repeats(listed.chosen)
    for entry, timing, row, days in zip(answer["templates"], timings, rows, repeats, strict=False):
        entry |= {"timing": timing, "threshold": table["thresholds"][row]}
        entry |= {"weight": table["weights"][row], "repeat_views": days}
        if entry.get("open_capacity") is None:
            entry["open_capacity"] = table["open_capacity"][row]
        entry |= {"stand_in": table.templates[row] not in listed.loaded.templates}
        entry["parts"] = _parts(listed, table.templates[row])
    best = np.sort(np.append(listed.feasible, listed.quiet))[:size]
    templates, codes = listed.candidates.templates[best], listed.candidates.codes[best]
    greedy = listed.entries(templates.tolist(), codes.tolist(), GreedyPolicy.source)
    answer |= {"offset": listed.offset, "greedy": greedy}
    explanation = Explanation(**answer, unmatched_filters=unmatched_values(listed.given))
    if template_id is not None:
        explanation.template = verdict_on(listed, template_id)
    return explanation


def verdict_on(listed: WorkerList, template_id: str) -> Verdict:
    """Say why one template is in the list, or is not."""
    reason, detail = _reason(listed, template_id)
    index = listed.snapshot.catalog.indexes.get(template_id, -1)
    if index in listed.candidates.templates and index not in listed.loaded.templates:
        has_default = "default_probability" in listed.snapshot.catalog.attributes.get(index, {})
        value = "its default probability" if has_default else "their median probability"
        detail += f" It is newer than the worker's candidates, so {value} stands in."
    if index in listed.candidates.templates[listed.feasible] and (parts := _parts(listed, index)):
        detail += _in_words(parts)
    included = index in listed.templates
    return Verdict(template_id=template_id, included=included, reason=reason, detail=detail)


def _parts(listed: WorkerList, template: int) -> RankParts | None:
    given = listed.given
    return given.ranking.parts(given.point, given.favorites, template) if given.ranking else None


def _in_words(parts: RankParts) -> str:
    factors = [f"its appeal ({parts.appeal:.3g})"]
    if parts.km is not None:
        factors.append(f"its distance of {parts.km:.1f} km ({parts.nearness:.3g})")
    factors += (f"its tag {tag!r} ({lift:.3g})" for tag, lift in parts.tags.items())
    return (
        " The worker has no candidates here, so in place of a predicted probability it is ranked "
        f"by the product of these factors: {', '.join(factors)}."
    )


def _reason(listed: WorkerList, template_id: str) -> tuple[Reason, str]:
    """Return why the template was filtered out, or else what the policy did with it."""
    snapshot = listed.snapshot
    index = snapshot.catalog.indexes.get(template_id)
    if index is None:
        return "unknown_template", "No template has this id."
    if why := why_kept_out(listed.given, index):
        return why
    if index in listed.candidates.templates[listed.quiet]:
        days = snapshot.state.settings.quiet_days
        return "quiet", f"It has had no posting or open slot for {days:g} days, so it comes last."
    feasible = listed.candidates.templates[listed.feasible].tolist()
    return snapshot.policy.explain(listed.policy_input(), listed.selection, feasible.index(index))


def tally(lists: Sequence[WorkerList], template_id: str) -> list[ReasonCount]:
    """Count the verdicts on one template over many workers' lists, most common first."""
    counts: dict[tuple[Reason, bool], ReasonCount] = {}
    for listed in lists:
        verdict = verdict_on(listed, template_id)
        first = ReasonCount(**dict(verdict), workers=0, worker_id=listed.request.worker_id)
        counts.setdefault((verdict.reason, verdict.included), first).workers += 1
    return sorted(counts.values(), key=lambda count: -count.workers)
