"""Each estimator's false positives at the 5% level, in 200 simulated rollouts with no effect."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from lab.analysis import analyze_rollout
from lab.parallel import ALL_CORES
from load_tests.archives import NAME, write_placebo
from load_tests.figures import Figure


def measure() -> Iterator[Figure]:
    """Yield each estimator's rate of false positives, in percent."""
    findings = ALL_CORES.map("Placebos", _findings, [(seed,) for seed in range(200)])
    for name, share in pd.DataFrame(findings).mean().items():
        yield Figure(f"{name}, %", 100 * share)


def _findings(seed: int) -> dict[str, float]:
    with TemporaryDirectory() as folder:
        results = analyze_rollout(write_placebo(Path(folder), workers=300, seed=seed), NAME)
    found = {f"Market-day {name}": float(did.p_value < 0.05) for name, did in results.did.items()}
    for name, fit in results.models.items():
        found[f"Impression {name}"] = float(fit.terms["p_value"].iloc[0] < 0.05)
    for name, distribution in results.distributions.items():
        bands = distribution.thresholds
        found[f"Thresholds of {name}"] = ((bands["low"] > 0) | (bands["high"] < 0)).mean()
    return found
