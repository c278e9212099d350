"""Puts a rollout's estimates into words: the verdict on matches, and what it cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from lab.analysis.estimators.did import Did
from lab.analysis.estimators.estimates import caveat

Conclusion = Literal["gain", "loss", "unclear"]

PRIMARY = "matches"
OUTCOMES = {
    PRIMARY: "Matches",
    "fill_rate": "Fill rate",
    "favorites": "Favorites",
    "templates_shown": "Templates shown",
    "recommended_workers": "Recommended workers per active template",
    "subscribers": "Subscribers per active template",
}

# The means per active template are no costs or gains, as the policy also sets their denominator.
_COSTS = ("fill_rate", "favorites", "templates_shown")

# An interval that reaches past both says nothing, and an end such as +14833% looks like a fault.
_HALVING, _DOUBLING = -0.5, 1.0


@dataclass(frozen=True)
class Decision:
    """What a rollout showed about its primary outcome.

    Attributes:
        outcome: The primary outcome's key in `OUTCOMES`.
        verdict: A gain or a loss if the lift's 95% interval excludes zero, unless that rests on
            days whose data may be missing.
        lift: The change as a share of the outcome without the treatment. NaN if it is unknown.
        lift_low: The lower end of the lift's 95% interval.
        lift_high: Its upper end.
        headline: The verdict in a few words.
        finding: The lift and what its interval allows.
        costs: A sentence for each other outcome that fell, or else on what is not ruled out.
        trust: How far to trust the interval.
        warnings: Signs that the data is faulty or incomplete.
    """

    outcome: str
    verdict: Conclusion
    lift: float
    lift_low: float
    lift_high: float
    headline: str
    finding: str
    costs: list[str]
    trust: str
    warnings: list[str] = field(default_factory=list)


def verdict_of(result: Did) -> Conclusion:
    """Say on which side of zero the lift's interval lies, if on either."""
    return "gain" if result.lift_low > 0 else "loss" if result.lift_high < 0 else "unclear"


def is_weak(result: Did) -> bool:
    """Say whether the lift has too few markets to tell an effect from a local shock."""
    return result.lift_method in ("random-walk", "cosines")


def percent(share: float) -> str:
    """Format a lift with its sign."""
    return f"{share:+z.1%}" if math.isfinite(share) else "–"


def number(value: float, form: str = ".4g") -> str:
    """Format a number in `form`, or in full from 1,000 on."""
    return "–" if math.isnan(value) else format(value, ",.0f" if abs(value) >= 1000 else form)


def lift_interval(result: Did) -> str:
    """Format the lift's interval."""
    if not _is_bounded(result):
        return "none"
    if _is_too_wide(result):
        return f"wider than {_HALVING:+.0%} to {_DOUBLING:+.0%}"
    return f"{percent(result.lift_low)} to {percent(result.lift_high)}"


def decide(
    results: Mapping[str, Did], skipped: Mapping[str, str], arms: tuple[int, int]
) -> Decision:
    """Return the decision from the estimates, the reasons for missing ones, and the arms' sizes."""
    costs = _costs(results)
    if (main := results.get(PRIMARY)) is None:
        headline, reason = (
            "Unclear: matches could not be compared",
            skipped.get(f"did.{PRIMARY}", ""),
        )
        trust = "The other outcomes cannot say whether more shifts were filled."
        nan = math.nan
        return Decision(PRIMARY, "unclear", nan, nan, nan, headline, reason, costs, trust)
    verdict = verdict_of(main)
    headline = {
        "gain": f"Gain: matches rose by {main.lift:.1%}",
        "loss": f"Loss: matches fell by {-main.lift:.1%}",
        "unclear": "Unclear: matches may have risen or fallen",
    }[verdict]
    lift = (main.lift, main.lift_low, main.lift_high)
    trust = caveat(main.lift_method, *arms, unit="market")
    return Decision(PRIMARY, verdict, *lift, headline, _finding(main), costs, trust)


def withheld(decision: Decision) -> Decision:
    """Turn a gain or a loss that rests on days without matches into an unclear result."""
    headline = f"Unclear: the {decision.verdict} rests on days whose matches may be missing"
    return replace(decision, verdict="unclear", headline=headline)


def _is_bounded(result: Did) -> bool:
    return math.isfinite(result.lift_low) and math.isfinite(result.lift_high)


def _is_too_wide(result: Did) -> bool:
    return result.lift_low < _HALVING and result.lift_high > _DOUBLING


def _finding(main: Did) -> str:
    before = (
        f"Before the start, a treated market had {main.treated_mean_before:,.1f} matches a day."
    )
    if not math.isfinite(main.lift):
        return f"The data gives no lift in percent. {before}"
    lift = f"The estimated lift is {percent(main.lift)}"
    if not _is_bounded(main):
        return f"{lift}, but the data gives no interval for it. {before}"
    if _is_too_wide(main):
        return (
            f"{lift}, but there is too little data to rely on it: its 95% interval allows both a "
            f"halving and a doubling. Use more days or more markets. {before}"
        )
    allows = ""
    if verdict_of(main) == "unclear":
        allows = (
            f" The data still allows a loss of {abs(main.lift_low):.1%} or a gain of "
            f"{main.lift_high:.1%}, so it does not show that there is no effect."
        )
    return f"{lift}, with a 95% interval of {lift_interval(main)}.{allows} {before}"


def _fall(name: str, result: Did, lift: float) -> str:
    """Describe a fall. A rate gets its two levels, as a share of it could be read as points."""
    before = result.treated_mean_before
    if name == "fill_rate":
        return f"fell from {before:.1%} to {before * (1 + lift):.1%}"
    return f"fell by {abs(lift):.1%}"


def _cost(name: str, result: Did) -> str:
    if verdict_of(result) == "loss":
        interval = f"The 95% interval of that relative change is {lift_interval(result)}."
        doubt = " With so few markets, a local event may be the cause." if is_weak(result) else ""
        return f"{OUTCOMES[name]} {_fall(name, result, result.lift)}. {interval}{doubt}"
    unclear = f"{OUTCOMES[name]}: there is too little data to tell whether this changed."
    if not _is_bounded(result) or _is_too_wide(result):
        return unclear
    return f"{unclear} At worst it {_fall(name, result, result.lift_low)}."


def _costs(results: Mapping[str, Did]) -> list[str]:
    found = {name: results[name] for name in _COSTS if name in results}
    costs = [
        _cost(name, one)
        for verdict in ("loss", "unclear")
        for name, one in found.items()
        if verdict_of(one) == verdict
    ]
    if unknown := [OUTCOMES[name].lower() for name in _COSTS if name not in results]:
        costs.append(f"Not measured: {', '.join(unknown)}.")
    return costs or [f"None in {', '.join(OUTCOMES[name].lower() for name in found)}."]
