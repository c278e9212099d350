"""Finds which templates are in a set, such as those with a tag. The filters are made of these."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from tec.algorithms.arrays import Booleans, Integers
from tec.store.encodings.catalog import Catalog

_NONE: Integers = np.empty(0, np.intp)


class TemplateSets:
    """Sets of one market's `templates`. Each method marks those of its `templates` in the set."""

    def __init__(self, catalog: Catalog, templates: Integers) -> None:
        self._catalog = catalog
        self._templates = templates
        self._size = len(catalog)
        self.paused: Integers = np.intersect1d(templates, list(catalog.having("paused"))).astype(
            int
        )

    def among(self, members: Integers | list[int], templates: Integers) -> Booleans:
        """Mark the templates that are among `members`. Both are catalog indexes."""
        # This is quicker than `np.isin`. The last entry stands for every unknown template.
        marks = np.zeros(self._size + 1, np.bool_)
        marks.put(members, True, mode="clip")
        return marks.take(templates, mode="clip")

    def named(self, template_ids: Iterable[str], templates: Integers) -> Booleans:
        """Mark the templates that have one of these ids."""
        indexes = self._catalog.indexes
        return self.among([indexes.get(name, self._size) for name in template_ids], templates)

    def tagged(self, tags: Iterable[str], templates: Integers) -> Booleans:
        """Mark the templates that have any of these tags."""
        groups = [self._by_tag[tag] for tag in set(tags) if tag in self._by_tag]
        return self.among(np.concatenate([_NONE, *groups]), templates)

    @cached_property
    def _by_tag(self) -> dict[str, Integers]:
        tagged: defaultdict[str, list[int]] = defaultdict(list)
        for index in self._templates.tolist():
            for tag in self._catalog.attributes.get(index, {}).get("tags", ()):
                tagged[tag].append(index)
        return {tag: np.array(indexes) for tag, indexes in tagged.items()}
