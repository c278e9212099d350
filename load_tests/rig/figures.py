"""What a benchmark reports."""

from typing import NamedTuple


class Figure(NamedTuple):
    """One measured value, with an optional target of `at_least` or `at_most`."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        """Whether the value misses its target. NaN misses any target."""
        too_low = self.at_least is not None and not self.value >= self.at_least
        return too_low or (self.at_most is not None and not self.value <= self.at_most)

    def __str__(self) -> str:
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        limits = {"at least": self.at_least, "at most": self.at_most}
        target = "".join(f"{side} {n:,}" for side, n in limits.items() if n is not None)
        verdict = target and f"{'MISSED' if self.missed else 'met'}: {target}"
        return f"  {self.name:<62}{value:>11}  {verdict}".rstrip()
