"""Finds which templates are in a set, such as those with a tag. The filters are made of these."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from tec.algorithms.arrays import Booleans, Integers
from tec.store.encodings.catalog import Catalog

_MOST_REMEMBERED = 20_000


class TemplateSets:
    """Sets of one market's `templates`. A set is its catalog indexes packed as `np.intp`.

    Bytes are much quicker to join than arrays.
    """

    def __init__(self, catalog: Catalog, templates: Integers) -> None:
        self._catalog = catalog
        self._size = len(catalog)
        self._attributes = {
            n: own for n in templates.tolist() if (own := catalog.attributes.get(n))
        }
        self.paused = _packed(self._having("paused"))
        # Templates share a few sets of requirements, so a worker is checked against the sets.
        rules: defaultdict[frozenset[str], list[int]] = defaultdict(list)
        for index, required in self._having("requires").items():
            rules[frozenset(required)].append(index)
        self.rules = [(required, _packed(own)) for required, own in rules.items()]
        self._unmet: dict[tuple[str, ...], list[bytes]] = {}

    def among(self, members: bytes, templates: Integers) -> Booleans:
        """Mark those of `templates`, which are catalog indexes, that are in the set `members`."""
        # This is quicker than `np.isin`. The last entry stands for every unknown template.
        marks = np.zeros(self._size + 1, np.bool_)
        marks.put(np.frombuffer(members, np.intp), True, mode="clip")
        return marks.take(templates, mode="clip")

    def named(self, template_ids: Iterable[str]) -> bytes:
        """Return the templates that have one of these ids."""
        indexes = self._catalog.indexes
        return _packed([indexes.get(name, self._size) for name in template_ids])

    def tagged(self, tags: Iterable[str]) -> bytes:
        """Return the templates that have any of these tags."""
        return b"".join(filter(None, map(self.tags.get, tags)))

    def requiring_more(self, qualifications: tuple[str, ...]) -> bytes:
        """Return the templates that require something other than these qualifications."""
        if (unmet := self._unmet.get(qualifications)) is None:
            if len(self._unmet) * len(self.rules) > _MOST_REMEMBERED:
                self._unmet.clear()
            held = set(qualifications)
            unmet = [own for required, own in self.rules if not required <= held]
            self._unmet[qualifications] = unmet
        return b"".join(unmet)

    @cached_property
    def tags(self) -> dict[str, bytes]:
        """For each tag in the market, the templates that have it."""
        members: defaultdict[str, list[int]] = defaultdict(list)
        for index, tags in self._having("tags").items():
            for tag in tags:
                members[tag].append(index)
        return {tag: _packed(own) for tag, own in members.items()}

    def _having(self, name: str) -> dict[int, list[str]]:
        return {index: own[name] for index, own in self._attributes.items() if name in own}


def _packed(indexes: Iterable[int]) -> bytes:
    return np.fromiter(indexes, np.intp).tobytes()
