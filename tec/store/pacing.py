"""Keeps a loop over a large batch from holding up the other requests of its process."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

T = TypeVar("T")

# A list needs about ten turns of the event loop, and waits for this many rows in each.
_ROWS_PER_TURN = 25


async def paced(rows: Iterable[T]) -> AsyncIterator[tuple[int, T]]:
    """Enumerate the rows, and let other tasks run after every few."""
    for position, row in enumerate(rows):
        if position and not position % _ROWS_PER_TURN:
            await asyncio.sleep(0)
        yield position, row
