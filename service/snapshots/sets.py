"""Finds which templates are in a set, such as those with a tag. The filters are made of these."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from tec.algorithms.arrays import Booleans, Integers
from tec.store.encodings.catalog import Catalog


class TemplateSets:
    """Sets of one market's `templates`. Each method marks those of its `templates` in the set."""

    def __init__(self, catalog: Catalog, templates: Integers) -> None:
        self._catalog = catalog
        self._size = len(catalog)
        self._attributes = {
            n: own for n in templates.tolist() if (own := catalog.attributes.get(n))
        }
        self.paused: Integers = np.array(list(self._having("paused")), np.intp)

        # Templates share a few sets of requirements, so a worker is checked against the sets.
        rules: dict[tuple[str, ...], int] = {(): 0}
        self._rule_of = np.zeros(self._size + 1, np.intp)
        for index, required in self._having("requires").items():
            self._rule_of[index] = rules.setdefault(tuple(required), len(rules))
        self.has_requirements = len(rules) > 1
        self._rule_sizes = np.array(list(map(len, rules)))
        self._rules_with = _Members({number: rule for rule, number in rules.items()})
        self._unmet_rules = lru_cache(256)(self._find_unmet_rules)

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
        return self.among(self.tags.members_of(set(tags)), templates)

    def requiring_more(self, qualifications: tuple[str, ...], templates: Integers) -> Booleans:
        """Mark the templates that require something other than these distinct qualifications."""
        return self._unmet_rules(qualifications).take(self._rule_of.take(templates, mode="clip"))

    @cached_property
    def tags(self) -> "_Members":
        """For each tag in the market, the templates that have it."""
        return _Members(self._having("tags"))

    def _having(self, name: str) -> dict[int, list[str]]:
        return {index: own[name] for index, own in self._attributes.items() if name in own}

    def _find_unmet_rules(self, qualifications: tuple[str, ...]) -> Booleans:
        held = self._rules_with.members_of(qualifications)
        return np.bincount(held, minlength=len(self._rule_sizes)) < self._rule_sizes


class _Members(dict[str, bytes]):
    """For each text, the numbers that have it. They are packed, as bytes are quickest to join."""

    def __init__(self, texts_of: Mapping[int, Sequence[str]]) -> None:
        members: defaultdict[str, list[int]] = defaultdict(list)
        for number, texts in texts_of.items():
            for text in texts:
                members[text].append(number)
        super().__init__({text: np.array(own, np.intp).tobytes() for text, own in members.items()})

    def members_of(self, texts: Iterable[str]) -> Integers:
        return np.frombuffer(b"".join(filter(None, map(self.get, texts))), np.intp)
