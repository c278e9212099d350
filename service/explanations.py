"""Explains a worker's list, and why a given template is or is not in it."""

import numpy as np

from service.selection import WorkerList
from tec.algorithms import selection_timings
from tec.policies import GreedyPolicy
from tec.schemas import Explanation, Verdict
from tec.schemas.lists import Reason


def explain(listed: WorkerList, template_id: str | None) -> Explanation:
    """Return the list with the numbers behind each position, and a verdict on `template_id`."""
    answer, table, size = listed.answer(), listed.snapshot.table, listed.policy_input().list_size
    timings = selection_timings(listed.offset, list_size=size)
    rows, repeats = table.templates.searchsorted(listed.templates), listed.repeats(listed.chosen)
    for entry, timing, row, days in zip(answer["templates"], timings, rows, repeats, strict=False):
        entry |= {"timing": timing, "threshold": table["thresholds"][row]}
        entry |= {"weight": table["weights"][row], "repeat_views": days}
    greedy = listed.entries(np.sort(listed.feasible)[:size], GreedyPolicy.source)
    explanation = Explanation.model_validate(answer | {"offset": listed.offset, "greedy": greedy})
    if template_id is not None:
        reason, detail = _reason(listed, template_id)
        included = any(entry.template_id == template_id for entry in explanation.templates)
        explanation.template = Verdict(
            template_id=template_id, included=included, reason=reason, detail=detail
        )
    return explanation


def _reason(listed: WorkerList, template_id: str) -> tuple[Reason, str]:
    """Return why the template was filtered out, or else what the policy did with it."""
    snapshot = listed.snapshot
    catalog, market = snapshot.catalog, snapshot.state.market
    index = catalog.indexes.get(template_id)
    if index is None:
        return "unknown_template", "No template has this id."
    if catalog.market_of(index) != market:
        return "other_market", f"It is in market {catalog.market_of(index)!r}, not {market!r}."
    if index in listed.favorites:
        return "favorite", "The worker has favorited it already."
    if index not in snapshot.table.templates:
        return "retired", "It is retired."
    if index not in listed.candidates.templates:
        return "not_a_candidate", "It is not among the candidates that were loaded for the worker."
    feasible = listed.candidates.templates[listed.feasible].tolist()
    if index not in feasible:
        return "too_far", f"It is more than {snapshot.state.settings.radius_km:g} km away."
    return snapshot.policy.explain(listed.policy_input(), listed.selection, feasible.index(index))
