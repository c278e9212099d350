"""Why a list is as it is, and why one template is in it or not."""

from bisect import bisect_left

import numpy as np

from service.selection import WorkerList
from tec.algorithms import selection_timings
from tec.schemas import Explanation, Verdict
from tec.schemas.lists import SOURCES, Reason


def explain(choice: WorkerList, template_id: str | None) -> Explanation:
    answer, table, size = choice.answer(), choice.view.table, choice.view.state.settings.list_size
    timings = selection_timings(choice.offset, list_size=size)
    rows, repeats = table.templates.searchsorted(choice.templates), choice.repeats(choice.positions)
    for slot, timing, row, days in zip(answer["templates"], timings, rows, repeats, strict=False):
        slot |= {"timing": timing, "threshold": table.thresholds[row]}
        slot |= {"weight": table.weights[row], "repeat_views": days}
    greedy = choice.slots(np.sort(choice.feasible)[:size], SOURCES["greedy"])
    explanation = Explanation.model_validate(answer | {"offset": choice.offset, "greedy": greedy})
    if template_id is not None:
        outcome = _by_weight if answer["policy"] == "price" else _by_threshold
        reason, detail = _exclusion(choice, template_id) or outcome(choice, template_id)
        explanation.template = Verdict(
            template_id=template_id,
            included=reason in ("threshold", "fallback", "weight"),
            reason=reason,
            detail=detail,
        )
    return explanation


def _exclusion(choice: WorkerList, template_id: str) -> tuple[Reason, str] | None:
    """Say why the template was not even considered, if it was not."""
    catalog, market = choice.view.catalog, choice.view.state.market
    index = catalog.indexes.get(template_id)
    if index is None:
        return "unknown_template", "No template has this id."
    if catalog.market_of(index) != market:
        return "other_market", f"It is in market {catalog.market_of(index)!r}, not {market!r}."
    if index in choice.favorites:
        return "favorite", "The worker has favorited it already."
    if index not in choice.view.table.templates:
        return "retired", "It is retired."
    if index not in choice.candidates.templates:
        return "not_a_candidate", "It is not among the candidates that were loaded for the worker."
    if index not in choice.candidates.templates[choice.feasible]:
        return "too_far", f"It is more than {choice.view.state.settings.radius_km:g} km away."
    return None


def _by_weight(choice: WorkerList, template_id: str) -> tuple[Reason, str]:
    index, weights = choice.view.catalog.indexes[template_id], choice.view.terms
    position = np.argmax(choice.candidates.templates == index)
    own, last = choice.appeal(np.array([position, choice.positions[-1]]))
    facts = (
        f"Its {'discounted ' * bool(choice.view_history)}probability {own:.4g} times its weight "
        f"{weights[index]:.4g} is {own * weights[index]:.4g}. The last in the list has "
        f"{last * weights[choice.templates[-1]]:.4g}."
    )
    return "weight" if index in choice.templates else "outranked", facts


def _by_threshold(choice: WorkerList, template_id: str) -> tuple[Reason, str]:
    """Say what happened when the template's turn came."""
    index = choice.view.catalog.indexes[template_id]
    threshold = choice.view.terms[index]
    timings = selection_timings(choice.offset, list_size=choice.view.state.settings.list_size)
    position = int(np.argmax(choice.candidates.templates[choice.feasible] == index))
    positions, fallbacks = choice.selection
    by_threshold = positions[: len(positions) - fallbacks]

    slot = bisect_left(by_threshold, position)
    if slot == len(timings):
        return "outranked", f"The list was full before its turn. It is candidate {position + 1}."
    facts = f"Its threshold is {threshold:.4g}, and slot {slot + 1} asked for {timings[slot]:.4g}."
    if position in by_threshold:
        return "threshold", facts
    if position in positions:
        rank = positions.index(position) + 1
        return "fallback", f"{facts} It fills slot {rank}, for which no candidate was eligible."
    return "below_timing", f"{facts} Later slots ask for more."
