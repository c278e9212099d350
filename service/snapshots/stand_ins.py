"""Adds the templates that are newer than a worker's candidates, and so cannot be among them."""

import numpy as np

from tec.algorithms.arrays import Integers
from tec.store.encodings import probabilities
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.workers import Candidates


class StandIns:
    """Those of a market's `templates` that may stand in.

    One stands in at its `default_probability`. With `at_median`, one that has none stands in at the
    median of the worker's own probabilities.
    """

    def __init__(self, catalog: Catalog, templates: Integers, *, at_median: bool) -> None:
        defaults = catalog.having("default_probability")
        given = np.intersect1d(templates, np.array(list(defaults), int))
        own = catalog.in_id_order(given)
        self._ranked = Candidates.ranked("", 0, own, np.array([defaults[n] for n in own.tolist()]))
        self._versions = catalog.reset_versions[self._ranked.templates]
        self._others = catalog.in_id_order(np.setdiff1d(templates, given) if at_median else own[:0])
        self._others_versions = catalog.reset_versions[self._others]
        self._newest = int(np.append(self._versions, self._others_versions).max(initial=0))

    def added_to(self, candidates: Candidates) -> Candidates:
        """Return the candidates with each template that joined the market after they were made.

        Such a template goes after the worker's own candidates of the same probability.
        """
        if (version := candidates.catalog_version) >= self._newest:
            return candidates
        is_new = self._versions > version
        templates, codes = self._ranked.templates[is_new], self._ranked.codes[is_new]
        if len(self._others) and (size := len(candidates.codes)):
            middle = probabilities.decode(candidates.codes[(size - 1) // 2 : size // 2 + 1])
            others = self._others[self._others_versions > version]
            templates = np.append(templates, others.astype(np.uint32))
            median = probabilities.encode(middle.mean(keepdims=True))
            codes = np.append(codes, median.repeat(len(others)))
        missing = ~np.isin(templates, candidates.templates)
        templates = np.concatenate([candidates.templates, templates[missing]])
        codes = np.concatenate([candidates.codes, codes[missing]])
        order = np.argsort(~codes, kind="stable")  # Higher codes stand for higher probabilities.
        return candidates._replace(templates=templates[order], codes=codes[order])
