"""Joins the JSON of a list from pieces that are encoded once for each snapshot."""

from collections.abc import Mapping
from operator import itemgetter

import orjson

from tec.store.encodings import probabilities
from tec.store.repositories.markets import MarketState

_PROBABILITIES = orjson.dumps(probabilities.VALUES.tolist())[1:-1].split(b",")
_PROBABILITIES += [_PROBABILITIES[-1]] * (2**16 - len(_PROBABILITIES))  # As `decode` takes them.
_MOST_FRAMES = 1000


class ListBodies:
    """Writes the same JSON as `WorkerList.answer` gives, for one market's open round."""

    def __init__(self, state: MarketState, source: str, template_ids: Mapping[int, str]) -> None:
        self._state, self._source = state, source
        self._ids = [b""] * (max(template_ids, default=0) + 1)
        for index, name in template_ids.items():
            # The copy lets go of the 4 KB that orjson reserves for each result.
            self._ids[index] = bytes(memoryview(orjson.dumps(name)))
        self._frames: dict[tuple[str, int, int], list[bytes]] = {}

    def join(
        self, worker_id: str, ranked_by: str, templates: list[int], codes: list[int], fallbacks: int
    ) -> bytes:
        """Return the body of a list of these catalog indexes, with their encoded probabilities."""
        shape = (ranked_by, len(templates), fallbacks)
        parts = self._frames.get(shape) or self._frame(*shape)
        parts[1] = orjson.dumps(worker_id)
        if len(codes) > 1:
            parts[3::4] = itemgetter(*templates)(self._ids)
            parts[5::4] = itemgetter(*codes)(_PROBABILITIES)
        elif codes:  # `itemgetter` gives a tuple only for several.
            parts[3], parts[5] = self._ids[templates[0]], _PROBABILITIES[codes[0]]
        return b"".join(parts)

    def _frame(self, ranked_by: str, size: int, fallbacks: int) -> list[bytes]:
        """Return a body cut at its gaps: the worker, and each position's id and probability."""
        gap, state = orjson.Fragment(b"\0"), self._state  # JSON holds no such byte of its own.
        sources = [self._source] * (size - fallbacks) + ["fallback"] * fallbacks
        entries = [
            {"template_id": gap, "rank": rank, "probability": gap, "source": source}
            for rank, source in enumerate(sources, 1)
        ]
        pieces = orjson.dumps(answer_fields(state, gap, ranked_by, entries)).split(b"\0")
        frame = [part for piece in pieces for part in (piece, b"")][:-1]
        if len(self._frames) < _MOST_FRAMES:
            self._frames[ranked_by, size, fallbacks] = frame
        return frame


def answer_fields(
    state: MarketState, worker_id: object, ranked_by: str, entries: object
) -> dict[str, object]:
    """Return the fields of `Recommendations`. A pydantic model would cost more than the list."""
    return {
        "worker_id": worker_id,
        "market": state.market,
        "round": state.round,
        "policy": state.settings.policy,
        "personalized": ranked_by != "market",
        "ranked_by": ranked_by,
        "templates": entries,
    }
