"""Narrows a worker's candidates to those that a request may show, before the policy runs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from tec.algorithms.arrays import Booleans, Integers
from tec.schemas.lists import Reason
from tec.schemas.requests import ListRequest
from tec.store.encodings.catalog import Catalog


class Filters:
    """Applies `exclude`, `only`, `tag` and `not_tag` to the `templates` of one market."""

    def __init__(self, catalog: Catalog, templates: Integers) -> None:
        self._indexes = catalog.indexes
        self._size = len(catalog)
        tagged: defaultdict[str, list[int]] = defaultdict(list)
        for index in templates.tolist():
            for tag in catalog.attributes.get(index, {}).get("tags", ()):
                tagged[tag].append(index)
        self._tagged = {tag: np.array(indexes) for tag, indexes in tagged.items()}

    def failing(
        self, request: ListRequest, templates: Integers
    ) -> Iterator[tuple[Reason, Booleans]]:
        """Yield the reason for each filter of the request, and which `templates` it leaves out."""
        if request.exclude:
            yield "excluded", self._among(self._named(request.exclude), templates)
        if request.only is not None:
            yield "not_in_only", ~self._among(self._named(request.only), templates)
        if request.not_tag:
            yield "unwanted_tag", self._among(self._with_tags(request.not_tag), templates)
        if request.tag is not None:
            yield "missing_tag", ~self._among(self._with_tags(request.tag), templates)

    def _named(self, template_ids: Sequence[str]) -> list[list[int]]:
        return [[self._indexes.get(template_id, self._size) for template_id in template_ids]]

    def _with_tags(self, tags: Sequence[str]) -> list[Integers]:
        return [self._tagged[tag] for tag in set(tags) if tag in self._tagged]

    def _among(self, groups: Sequence[Integers | list[int]], templates: Integers) -> Booleans:
        # This is quicker than `np.isin`. The last entry stands for every unknown template.
        marks = np.zeros(self._size + 1, np.bool_)
        for indexes in groups:
            marks.put(indexes, True, mode="clip")
        return marks.take(templates, mode="clip")
