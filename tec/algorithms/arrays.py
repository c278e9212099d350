"""Array types, and the checks that the public functions make on their arguments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]


def as_vector(name: str, values: ArrayLike) -> Floats:
    """Return `values` as a one-dimensional array of floats.

    Args:
        name: The argument's name, for error messages.
        values: One number for each template.

    Raises:
        ValueError: `values` is not one-dimensional, or holds NaN or infinity.
    """
    vector = np.asarray(values, dtype=np.float64)
    if vector.ndim != 1:
        raise ValueError(f"{name} must hold one number per template, not shape {vector.shape}")
    if not np.isfinite(vector).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return vector


def as_counts(name: str, values: ArrayLike, *, size: int, signed: bool = False) -> Floats:
    """Return `values` as a one-dimensional array of floats, with one for each template.

    Args:
        name: The argument's name, for error messages.
        values: One count for each template.
        size: The number of templates.
        signed: Whether a count may be negative, as one that takes back an earlier count is.

    Raises:
        ValueError: `values` is not a vector of `size` finite numbers, or one is wrongly negative.
    """
    vector = as_vector(name, values)
    if len(vector) != size:
        raise ValueError(f"{name} has {len(vector)} entries for {size} templates")
    if not signed and (vector < 0).any():
        raise ValueError(f"{name} must not be negative")
    return vector


def check_list_size(list_size: int) -> None:
    """Raise `ValueError` if `list_size` is less than 1."""
    if list_size < 1:
        raise ValueError(f"list_size must be at least 1, not {list_size}")


def top_tenth_share(values: Floats | Integers) -> float:
    """Return the share of the total held by the largest tenth of `values`.

    At least one value counts as the largest tenth. The result is 0 if all values are 0.
    """
    ranked = np.sort(values)
    return float(ranked[-max(len(ranked) // 10, 1) :].sum() / (ranked.sum() or 1))
