"""Says in one sentence how far a test of a given design can be trusted."""

FEW_CLUSTERS = 10

_NAMES = {"driscoll-kraay": "Driscoll-Kraay", "newey-west": "Newey-West"}


class FewClustersWarning(UserWarning):
    """Errors were clustered by unit, although an arm has too few units for that."""


def trust(method: str, treated: int, controls: int) -> str:
    """Return a sentence on the limits of `method` with so many treated and control units."""
    units, smaller = treated + controls, min(treated, controls or treated)
    if method == "none":
        return (
            "Nothing can be concluded, because the data have too few units and periods, or too "
            "little variation, to tell an effect from noise."
        )
    if method in _NAMES:
        return (
            f"{_NAMES[method]} errors are too small with few periods or lasting shocks, so they "
            "find effects that are not there far more often than one time in twenty."
        )
    if method == "rows":
        return (
            "The error takes the rows as independent, so it misses anything else that changed "
            "for a whole unit at once."
        )
    if method == "blocks":
        return (
            "The term rests on too few units to compare them, so its error allows for passing "
            "noise but not for a drift or any other lasting change in one unit."
        )
    if method == "jackknife":
        return (
            f"The error comes from leaving out each of {units} units in turn, so it allows for "
            "lasting shocks within a unit, but not for shocks that some units share."
        )
    if method == "cosines":
        return (
            f"With only {units} units, the test allows for passing noise but cannot tell the "
            "treatment from a drift or any other lasting change in one of them."
        )
    if method == "clustered" and smaller < FEW_CLUSTERS:
        return (
            f"Do not trust this p-value: with only {smaller} of {units} units in one arm, "
            "clustered errors are too small, and with one they find an effect in most tables "
            "that have none."
        )
    if not controls:
        return f"The errors are clustered on {units} units, which they take as independent."
    if method != "randomization" and smaller < 3:
        return (
            f"The test allows for units that drift apart, but with only {smaller} of {units} in "
            "one arm it is approximate, and assumes that the arms' units drift alike."
        )
    return (
        f"The test compares {treated} treated with {controls} control units and allows for units "
        "that drift apart, provided that the treated were chosen at random and no shock hit one "
        "arm as a whole."
    )
