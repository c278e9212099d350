"""Array types, and the checks that the public functions make on their arguments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]


def as_vector(name: str, values: ArrayLike) -> Floats:
    vector = np.asarray(values, dtype=np.float64)
    if vector.ndim != 1:
        raise ValueError(f"{name} must hold one number per template, not shape {vector.shape}")
    if not np.isfinite(vector).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return vector


def as_counts(name: str, values: ArrayLike, *, size: int) -> Floats:
    vector = as_vector(name, values)
    if len(vector) != size:
        raise ValueError(f"{name} has {len(vector)} entries for {size} templates")
    if (vector < 0).any():
        raise ValueError(f"{name} must not be negative")
    return vector


def check_list_size(list_size: int) -> None:
    if list_size < 1:
        raise ValueError(f"list_size must be at least 1, not {list_size}")


def top_tenth_share(values: Floats | Integers) -> float:
    """Return the share of the total that the largest tenth holds; 0 if there is no total."""
    ranked = np.sort(values)
    return float(ranked[-max(len(ranked) // 10, 1) :].sum() / (ranked.sum() or 1))
