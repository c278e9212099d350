"""What a steady-state study means for a decision: which policy, how much it gains, at what cost."""

import math
from typing import Any, NamedTuple

from lab.market import ACTIVE_CAPACITY
from lab.simulation.policies import BASELINES
from lab.simulation.steady import Gain, SteadyState
from tec.policies import POLICIES

MEANINGS = {name: policy.in_words for name, policy in POLICIES.items()} | {
    "quiet": "Shows the likeliest favorites, but puts last those with no posting for 7 days.",
    "sq": "The paper's static quota: Greedy, with one limit on every template's exposure.",
    "aq": "The paper's adaptive quota: each template's limit follows its last round's demand.",
}

FROM_THE_FIELD = (
    "These are simulated results. In the paper's field experiment, TEC gave about 9 more matches a "
    "day (standard error 4.4), and no change in the fill rate."
)

_COSTS = {
    "inactive_fill_rate": (
        f"the fill rate of small templates (under {ACTIVE_CAPACITY:g} slots a day)",
        "{:.0%}",
    ),
    "new_favorites": ("new favorites a day", "{:,.0f}"),
    "match_probability": ("how much workers like the jobs they get (mean probability)", "{:.1%}"),
}


class Verdict(NamedTuple):
    """How each other policy's job-finding rate compares with that of the best simple baseline."""

    baseline: str
    gains: dict[str, Gain]
    """The policy with the highest gain comes first."""
    other_fits: tuple[SteadyState, ...] = ()

    def as_json(self) -> dict[str, Any]:
        """Return the verdict as plain values."""
        gains = {name: gain._asdict() for name, gain in self.gains.items()}
        return {"baseline": self.baseline, "gains": gains}


def verdict_of(study: SteadyState, *other_fits: SteadyState) -> Verdict | None:
    """Return the verdict, or None unless the study has a baseline and another policy."""
    rates = study.summary()["job_finding_rate"].dropna().sort_values(ascending=False, kind="stable")
    baselines = [name for name in rates.index if name in BASELINES]
    others = [name for name in rates.index if name not in BASELINES]
    if not (baselines and others):
        return None
    gains = {name: _gain([study, *other_fits], name, baselines[0]) for name in others}
    return Verdict(baselines[0], gains, other_fits)


def _gain(fits: list[SteadyState], name: str, over: str, measure: str = "job_finding_rate") -> Gain:
    """Return the first study's gain, with a range that covers every study's 95% interval."""
    gains = [study.gain(name, over=over, measure=measure) for study in fits]
    return Gain(gains[0].mean, min(gain.low for gain in gains), max(gain.high for gain in gains))


def in_words(
    study: SteadyState, verdict: Verdict, current: str | None = None
) -> tuple[str, dict[str, list[str]]]:
    """Return a headline, and sentences by label on the best policy and on TEC.

    `current` is the policy that the platform serves today, if that is known.
    """
    best, baseline = next(iter(verdict.gains)), verdict.baseline
    names = [name for name in verdict.gains if name in (best, "tec")]
    if verdict.gains[best].low > 0:
        advice = f"Try the policy {best} in a rollout against {baseline}"
    elif math.isnan(verdict.gains[best].low):
        advice = f"One run cannot show whether any policy beats {baseline}"
    else:
        advice = f"No policy is clearly better than the simple one named {baseline}"
    parts = {
        f"Against {baseline}, the best simple policy that was run": [
            _compared(study, name, baseline, verdict) for name in names
        ]
    }
    if current and current not in (best, baseline):
        parts[f"Against {current}, which you serve today"] = [
            _compared(study, name, current, verdict) for name in (best, baseline)
        ]
    named = [name for name in MEANINGS if name in (*names, baseline, current)]
    return advice, parts | {"What the names mean": [f"{n}: {MEANINGS[n]}" for n in named]}


def _compared(study: SteadyState, name: str, over: str, verdict: Verdict) -> str:
    own, base = (study.summary().loc[each] for each in (name, over))

    def rates(measure: str, of_what: str) -> str:
        gain = _gain([study, *verdict.other_fits], name, over, measure)
        mean, low, high = (100 * end for end in gain)
        kind = "across the fitted markets," if verdict.other_fits else "95% interval"
        interval = "" if math.isnan(low) else f" ({kind} {low:+.1f} to {high:+.1f})"
        both = f"{own[measure]:.1%} {of_what}, against {base[measure]:.1%}"
        return f"{both}: {mean:+.1f} points{interval}."

    costs = [
        f"{what} from {form.format(base[measure])} to {form.format(own[measure])}"
        for measure, (what, form) in _COSTS.items()
        if own[measure] < base[measure] and form.format(own[measure]) != form.format(base[measure])
    ]
    lowers = f" It lowers {'; '.join(costs)}." if costs else ""
    return (
        f"Under {name}, {rates('job_finding_rate', 'of searching workers find a job')} "
        f"Firms fill {rates('fill_rate', 'of their slots')}{lowers}"
    )
