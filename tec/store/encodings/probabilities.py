"""Probabilities stored as two-byte codes.

Each code stands for a decimal number, so a probability such as 0.35 comes back exactly. The codes
keep four significant digits from 1e-4 up, and three from 1e-36 up. A smaller value is rounded to 0
or 1e-36, whichever is nearer.
"""

import numpy as np
from numpy.typing import NDArray

from tec.algorithms.arrays import Floats

Codes = NDArray[np.uint16]

VALUES = np.array(
    [
        0.0,
        *(digits / 10**places for places in range(38, 6, -1) for digits in range(100, 1000)),
        *(digits / 10**places for places in range(7, 3, -1) for digits in range(1000, 10000)),
        1.0,
    ]
)
_MIDPOINTS = (VALUES[:-1] + VALUES[1:]) / 2


def encode(probabilities: Floats) -> Codes:
    """Return the code of the nearest value that can be stored, for each probability."""
    return np.asarray(_MIDPOINTS.searchsorted(probabilities), "<u2")


def decode(codes: Codes) -> Floats:
    """Return the probability that each code stands for."""
    return VALUES.take(codes, mode="clip")
