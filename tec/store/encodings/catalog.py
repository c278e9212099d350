"""A process's copy of the templates: their ids, markets and states, by catalog index."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from hashlib import blake2b
from typing import Any

import numpy as np
import orjson

from tec.algorithms.arrays import Booleans, Floats, Integers

CHECKSUM_BIT = 2**31


class Catalog:
    """Every template that the store has seen, held in memory.

    A template gets an index when it is first seen, and keeps that index for ever. Everything else
    in the store refers to templates by index, which takes four bytes.

    If Redis loses templates, in a failover or a flush, their indexes are given out again. So what
    refers to templates by index also stores the checksum of its highest index, and is used only if
    the catalog agrees with that.
    """

    def __init__(self) -> None:
        self.head: bytes | None = None
        """The id of the latest change that this copy holds, `<version>-<random number>`."""
        self.ids: list[str] = []
        self.indexes: dict[str, int] = {}
        self.markets: list[str] = []
        self.market_numbers = np.empty(0, np.int32)
        """Each template's market, as a position in `markets`."""
        self.active = np.empty(0, np.bool_)
        self.reset_versions = np.empty(0, np.uint32)
        """The catalog version at which each template was last reset, or 0 if that is unknown.

        A template is reset when it is created, retired, brought back, or moved to another market.
        Its scores and counts from before that version are ignored.
        """
        self.checksums = np.empty(0, np.uint32)
        """For each index, a checksum of all ids up to that index. Its highest bit is always set."""
        self.check_numbers: Floats = np.empty(0)
        """-2 less each checksum, which is the form in which favorites store it."""
        self.places: dict[int, str] = {}
        """`<lat> <lon>` by catalog index, for the templates that have a location."""
        self.attributes: dict[int, dict[str, Any]] = {}
        """By catalog index, any of `paused`, `default_probability`, `tags` and `requires`."""
        self.deleted: set[str] = set()
        """The ids of templates whose market was deleted. `indexes` leaves them out."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def version(self) -> int:
        """A number that rises with each change to the templates. It is 0 before the first."""
        return int(self.head.partition(b"-")[0]) if self.head else 0

    def copy(self) -> "Catalog":
        """Return a copy that stays as it is while this catalog takes in changes."""
        other = Catalog()
        vars(other).update({name: copy(value) for name, value in vars(self).items()})
        return other

    def market_of(self, index: int) -> str:
        """Return the market of the template with this catalog index."""
        return self.markets[int(self.market_numbers[index])]

    def active_in(self, market: str) -> Booleans:
        """Return, for every template, whether it is active in `market`."""
        number = self.markets.index(market) if market in self.markets else -1
        members: Booleans = self.active & (self.market_numbers == number)
        return members

    def lookup(self, template_ids: Iterable[str]) -> Integers:
        """Return the catalog index of each id. Raise `KeyError` for an unknown id."""
        return np.array([self.indexes[template_id] for template_id in template_ids], np.uint32)

    def in_id_order(self, indexes: Integers) -> Integers:
        """Return the catalog indexes sorted by their templates' ids."""
        return np.array(sorted(indexes.tolist(), key=self.ids.__getitem__), np.intp)

    def checksum_of(self, templates: Integers) -> int:
        """Return the checksum that vouches for all of these indexes, or 0 if there are none."""
        return self.checksums.item(_highest(templates)) if len(templates) else 0

    def agrees(self, templates: Integers, checksum: int) -> bool:
        """Return whether these indexes mean what they did when `checksum_of` gave `checksum`.

        Data that was stored without a checksum has 0 in its place, and is trusted.
        """
        if not checksum:
            return True
        highest = _highest(templates) if len(templates) else len(self.checksums)
        return highest < len(self.checksums) and self.checksums.item(highest) == checksum

    def agreeing(self, indexes: Integers, checksums: Integers) -> Booleans:
        """Do what `agrees` does for many pairs of a highest index and a checksum."""
        agree: Booleans = indexes < len(self)
        agree[agree] = (self.checksums[indexes[agree]] == checksums[agree]) | (
            checksums[agree] < CHECKSUM_BIT
        )
        return agree

    def having(self, attribute: str) -> dict[int, Any]:
        """Return the attribute's value by catalog index, for the templates that have it set."""
        return {n: own[attribute] for n, own in self.attributes.items() if attribute in own}

    def locations(self, indexes: Integers) -> Floats:
        """Return each template's latitude and longitude, or two NaNs if it has no location."""
        places = (self.places.get(index, "nan nan") for index in indexes.tolist())
        return np.array(" ".join(places).split(), np.float64).reshape(-1, 2)

    def records(self) -> Iterator[list[Any]]:
        """Yield a record for every template, in the form that `apply` takes."""
        states = zip(self.ids, self.active.tolist(), self.reset_versions.tolist(), strict=True)
        for index, (name, active, version) in enumerate(states):
            record = [name, index, self.market_of(index), active, version]
            record.append(self.places.get(index, ""))
            if own := self.attributes.get(index):
                record.append({key: orjson.dumps(value).decode() for key, value in own.items()})
            yield record

    def apply(self, records: Sequence[Sequence[Any]]) -> None:
        """Add or update templates from records in the form that `upsert_templates.lua` writes."""
        if not records:
            return
        _, indexes, markets, active, reset_versions, *_ = zip(*records, strict=False)
        self._grow(max(indexes) + 1)
        for template_id, index, market, _, _, place, *attributes in records:
            self.ids[index] = template_id
            if market:
                self.indexes[template_id] = index
                self.deleted.discard(template_id)
            else:
                self.indexes.pop(template_id, None)
                self.deleted.add(template_id)
            self.places.pop(index, None)
            self.attributes.pop(index, None)
            if place:
                self.places[index] = place
            for own in attributes:
                self.attributes[index] = {name: orjson.loads(text) for name, text in own.items()}
        self.markets += sorted(set(markets).difference(self.markets))
        numbers = {market: number for number, market in enumerate(self.markets)}
        rows = list(indexes)
        self.market_numbers[rows] = [numbers[market] for market in markets]
        self.active[rows] = active
        self.reset_versions[rows] = reset_versions
        self._extend_checksums()

    def _extend_checksums(self) -> None:
        """Cover the new ids, as far as the first index that a scan has yet to fill."""
        last, new = int(self.checksums[-1]) if len(self.checksums) else 0, []
        for index in range(len(self.checksums), len(self)):
            if not self.ids[index]:
                break
            digest = blake2b(b"%d %b" % (last, self.ids[index].encode()), digest_size=4).digest()
            new.append(last := int.from_bytes(digest) | CHECKSUM_BIT)
        if new:
            self.checksums = np.append(self.checksums, np.array(new, np.uint32))
            self.check_numbers = np.subtract(-2.0, self.checksums)

    def _grow(self, size: int) -> None:
        if (extra := size - len(self)) > 0:
            self.ids += [""] * extra
            self.market_numbers = np.pad(self.market_numbers, (0, extra))
            self.active = np.pad(self.active, (0, extra))
            self.reset_versions = np.pad(self.reset_versions, (0, extra))


def _highest(templates: Integers) -> int:
    highest: int = templates.item(templates.argmax())  # This is three times quicker than `max`.
    return highest
