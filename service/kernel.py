"""The compiled steps of a list. Importing this module needs numba, and compiles them.

Each has a NumPy twin, which is the one to read first, and tests hold the two equal. A worker's data
comes from Redis and may be damaged, so every index that comes from it is checked before its use.

numba renews its cache only when this file changes, so touch it after editing `kernels.py`.
"""

import numpy as np
from numba import types

from tec.algorithms import kernels
from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.algorithms.kernels import compiled
from tec.algorithms.ranking import EARTH_RADIUS_KM, Singles
from tec.store.encodings.probabilities import VALUES, Codes

_ENTRY_BYTES = 13


def _array(kind: types.Type, dimensions: int = 1) -> types.Array:
    return types.Array(kind, dimensions, "C", readonly=True)


_BYTES = types.Bytes(types.uint8, 1, "C", readonly=True)
_INDEXES, _INTEGERS = _array(types.uint32), _array(types.intp)
_FLOATS, _SINGLES, _FLAGS = _array(types.float64), _array(types.float32), _array(types.bool_)


@compiled()
def _favorites(packed: bytes, check_numbers: Floats) -> Integers:
    """The twin of `unpack_favorites`."""
    found, count = np.empty(len(packed) // _ENTRY_BYTES, np.intp), 0
    bits = np.empty(1, np.uint64)
    for start in range(0, len(found) * _ENTRY_BYTES if len(check_numbers) else 0, _ENTRY_BYTES):
        template, word = 0, np.uint64(0)
        for byte in range(4):
            template |= packed[start + byte] << 8 * byte
        for byte in range(8):
            word |= np.uint64(packed[start + 5 + byte]) << np.uint64(8 * byte)
        bits[0] = word
        number = bits.view(np.float64)[0]
        is_meant = number >= -1 or number == check_numbers[min(template, len(check_numbers) - 1)]
        if packed[start + 4] and is_meant:
            found[count] = template
            count += 1
    return found[:count]


@compiled(
    (
        *(_INDEXES, _array(types.uint16), _BYTES, _BYTES, _BYTES, _FLAGS, _FLOATS, _FLOATS),
        *(types.uint8[::1], types.bool_, types.float64, types.int64),
    )
)
def choose(
    templates: Integers,
    codes: Codes,
    favorites: bytes,
    blocks: bytes,
    members: bytes,
    marks: Booleans,
    check_numbers: Floats,
    values: Floats,
    states: Integers,
    by_weight: bool,
    offset: float,
    list_size: int,
) -> tuple[list[int], list[int], int]:
    """Choose one list: the twin of `WorkerList._select`.

    Args:
        templates: The worker's candidates, as catalog indexes.
        codes: Their encoded probabilities.
        favorites: The worker's favorites, as they are stored.
        blocks: Likewise, their blocks.
        members: The packed catalog indexes that filters keep out.
        marks: For each candidate, whether a filter keeps it out. It may be empty.
        check_numbers: Those of the catalog.
        values: By catalog index, the policy's threshold or weight.
        states: By catalog index, 0 for a template to choose from, 1 for a quiet one, and 2 for one
            that is not in the market. The last entry stands for any later index. It is changed
            during the call, and then restored.
        by_weight: Whether `values` are weights.
        offset: The worker's offset.
        list_size: The number of positions.

    Returns:
        The chosen templates, their codes, and the number of fallbacks, which is -1 if a lottery
        must decide a tie.
    """
    last, size = len(states) - 1, min(len(templates), len(codes))
    hidden = (
        _favorites(favorites, check_numbers),
        _favorites(blocks, check_numbers),
        np.frombuffer(members, np.intp).copy(),
    )
    for group in hidden:
        for template in group:
            states[min(max(template, 0), last)] |= 4
    own = np.empty(size, np.uint8)
    for place in range(size):
        own[place] = states[min(templates[place], last)]
    for group in hidden:
        for template in group:
            states[min(max(template, 0), last)] &= 3
    for place in range(min(len(marks), size)):
        own[place] |= 4 * marks[place]

    chosen, ranked, fallbacks = np.empty(list_size, np.int64), templates[:size], 0
    if by_weight:
        chances = np.empty(size)
        for place in range(size):
            chances[place] = VALUES[min(codes[place], len(VALUES) - 1)]
        filled, is_tied = kernels.by_weight(chosen, ranked, own > 0, chances, values, np.inf)
        if is_tied:
            filled, fallbacks = list_size, -1
    else:
        filled, fallbacks = kernels.by_threshold(chosen, ranked, own > 0, values, offset)
    for place in range(size):
        if filled == len(chosen):
            break
        if own[place] == 1:
            chosen[filled] = place
            filled, fallbacks = filled + 1, fallbacks + 1
    chosen = chosen[:filled]
    return [templates[n] for n in chosen], [codes[n] for n in chosen], fallbacks


@compiled((_BYTES, _FLOATS, _INTEGERS, _array(types.float32, 2), _SINGLES, _FLOATS, types.float64))
def rough_values(
    favorites: bytes,
    check_numbers: Floats,
    columns: Integers,
    positions: Singles,
    log_appeal: Singles,
    place: Floats,
    travel_km: float,
) -> tuple[Singles, Integers, bool]:
    """The twin of `distances_km`, and of `log_values` without tags.

    `place` is the worker's latitude and longitude, or is empty. Return the values, the worker's
    favorites as columns, and whether any distance is known.
    """
    kept = np.array(
        [columns[min(n, len(columns) - 1)] for n in _favorites(favorites, check_numbers)]
    )
    kept = kept[kept >= 0]
    origin, known = np.zeros(3), 0
    for column in kept:
        if not len(place) and not np.isnan(positions[0, column]):
            known += 1
            for axis in range(3):
                origin[axis] += positions[axis, column]
    origin /= known
    if len(place):
        lat, lon = np.radians(place[0]), np.radians(place[1])
        origin[0], origin[1] = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon)
        origin[2] = np.sin(lat)
        origin *= EARTH_RADIUS_KM
    x, y, z = np.float32(origin[0]), np.float32(origin[1]), np.float32(origin[2])

    logs, known = np.empty(len(log_appeal), np.float32), 0
    xs, ys, zs = positions[0], positions[1], positions[2]
    for n in range(len(logs)):
        a, b, c = xs[n] - x, ys[n] - y, zs[n] - z
        logs[n] = km = np.sqrt(a * a + b * b + c * c)
        known += km == km
    if not known:
        return log_appeal.copy(), kept, False
    total = 0.0
    for n in range(len(logs) if known < len(logs) else 0):
        total += logs[n] if logs[n] == logs[n] else 0
    mean, scale = np.float32(total / known), np.float32(1 / travel_km)
    for n in range(len(logs)):
        logs[n] = log_appeal[n] - (logs[n] if logs[n] == logs[n] else mean) * scale
    return logs, kept, True


@compiled((_SINGLES, _INTEGERS, _array(types.intp, 2), _FLOATS, _INTEGERS, *[types.float64] * 3))
def sort_keys(
    rough: Singles,
    shortlist: Integers,
    tags: Integers,
    shares: Floats,
    favorites: Integers,
    prior: float,
    power: float,
    rarest: float,
) -> tuple[Integers, bool]:
    """The twin of `tag_lifts`, of the rest of `log_values`, and of `rank_values` up to its sort.

    Return a key for each column of `shortlist`, and whether the favorites have any tag.
    """
    counts = np.zeros(len(shares) + 1)
    for row in tags:
        for column in favorites:
            counts[row[column]] += 1
    has_taste = counts[:-1].sum() > 0
    logs, sums = rough[shortlist], np.zeros(len(shortlist), np.float32)
    if has_taste:
        log_lifts = np.zeros(len(counts), np.float32)
        for tag, share in enumerate(shares):
            surplus = counts[tag] - len(favorites) * share
            log_lifts[tag] = power * np.log(
                1 + surplus / (max(share, rarest) * (len(favorites) + prior))
            )
        for row in tags:
            for n in range(len(sums)):
                sums[n] += log_lifts[row[shortlist[n]]]
    best = np.float32(-np.inf)
    for n in range(len(logs)):
        logs[n] += sums[n]
        best = max(best, logs[n])
    for n in range(len(logs)):
        logs[n] = best - logs[n]
    keys, losses = np.empty(len(logs), np.int64), logs.view(np.uint32)
    for n in range(len(keys)):
        keys[n] = np.int64(losses[n]) << 32 | shortlist[n]
    return keys, has_taste


@compiled((_INTEGERS, _INDEXES))
def ranked(keys: Integers, templates: Integers) -> tuple[Integers, Codes]:
    """Return the templates of sorted keys, and their values as `probabilities.encode` would."""
    own, codes = np.empty(len(keys), np.uint32), np.empty(len(keys), np.uint16)
    bits = np.empty(len(keys), np.uint32)
    for n in range(len(keys)):
        own[n], bits[n] = templates[keys[n] & 0xFFFFFFFF], keys[n] >> 32
    # The values fall, so only their power of ten is followed: its code, and the codes in a unit.
    first, floor, scale = len(VALUES) - 1, 1.0, 0.0
    for n, loss in enumerate(bits.view(np.float32)):
        value = np.exp(-np.float64(loss))
        while value < floor and first > 1:
            digits = 1000 if floor > 2e-4 else 100
            first -= 9 * digits
            floor, scale = VALUES[first], digits / VALUES[first]
        codes[n] = (
            first + int((value - floor) * scale + 0.5) if value >= floor else value > floor / 2
        )
    return own, codes
