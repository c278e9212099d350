"""What every served policy must say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from numpy.typing import NDArray

from tec.algorithms import LIST_SIZE, Selection
from tec.algorithms.arrays import Floats

Columns = dict[str, NDArray[Any]]
"""Named arrays, each with one row for each template of a market."""

PolicyReason = Literal["threshold", "fallback", "weight", "below_timing", "outranked"]
"""What a policy did with a feasible candidate. The first three put it in the list."""


class Feasible(NamedTuple):
    """The candidates that may go into one worker's list, most probable first."""

    values: Floats
    """Each candidate's entry in the policy's `selects_by` column."""
    probabilities: Callable[[], Floats]
    """Returns the probabilities, less any discount for repeats. Decoding them takes time."""
    offset: float
    """The worker's place in the round's random order, from 0 to 1."""
    list_size: int


@dataclass(kw_only=True)
class ServedPolicy(ABC):
    """A rule for choosing lists. It does no I/O, and keeps all of its state in a table's columns.

    The dataclass fields are its parameters. Each is filled from the market setting of that name.
    """

    list_size: int = LIST_SIZE
    repeat_discount: float = 0.0

    code: ClassVar[int]
    """Names the policy in stored lists, so it must never change or be reused."""
    store_format: ClassVar[int] = 2
    """The first format of the store that may name this policy. See docs/reference/storage.md."""
    selects_by: ClassVar[Literal["thresholds", "weights"]]
    """The column that `select` is given. No entry of it may be negative."""
    source: ClassVar[Literal["threshold", "weight"]]
    """The `source` of a position that the policy's own rule filled."""
    in_words: ClassVar[str] = ""
    """What the policy does, in a sentence for the dashboard and for reports."""
    shows: ClassVar[tuple[str, ...]] = ()
    """The fields of the API that mean something under this policy. The dashboard shows them."""
    tunable: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """For each parameter that `tec tune` searches, its lowest and highest value."""
    follows_demand: ClassVar[bool] = True
    """False if demand changes no list. Findings about steering are then left out."""

    @abstractmethod
    def new_columns(self, size: int) -> Columns:
        """Return the policy's columns for `size` templates that have not been through a round."""

    @abstractmethod
    def update(self, columns: Columns, *, days: float) -> Columns:
        """Return the columns that change when a round closes.

        Args:
            columns: The policy's columns during the round; the round's counts, `posted`,
                `unfilled`, `favorited` and `exposure`; and `open_capacity` at its close. Slots are
                negative where offerings were cut or cancelled. Change no column in place.
            days: How long the round lasted.
        """

    def after_departures(self, staying: Columns, departed: Columns) -> Columns:
        """Return the columns that change for the templates that stay when others leave."""
        return {}

    @abstractmethod
    def select(self, feasible: Feasible) -> Selection:
        """Choose one worker's list."""

    @abstractmethod
    def explain(
        self, feasible: Feasible, chosen: Selection, candidate: int
    ) -> tuple[PolicyReason, str]:
        """Say what became of the feasible candidate at that index: as a code, and in words."""
