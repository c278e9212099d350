"""Adds the templates that a worker's candidates could not have had, at `default_probability`."""

import numpy as np

from tec.algorithms.arrays import Integers
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.workers import Candidates


class StandIns:
    """Those of a market's `templates` that have a `default_probability`."""

    def __init__(self, catalog: Catalog, templates: Integers) -> None:
        defaults = catalog.having("default_probability")
        own = catalog.in_id_order(np.intersect1d(templates, np.array(list(defaults), int)))
        self._ranked = Candidates.ranked("", 0, own, np.array([defaults[n] for n in own.tolist()]))
        self._versions = catalog.reset_versions[self._ranked.templates]
        self._newest = int(self._versions.max(initial=0))

    def added_to(self, candidates: Candidates) -> Candidates:
        """Return the candidates with each template that joined the market after they were loaded.

        Such a template goes after the worker's own candidates of the same probability.
        """
        if candidates.catalog_version >= self._newest:
            return candidates
        missing = self._versions > candidates.catalog_version
        missing[missing] = ~np.isin(self._ranked.templates[missing], candidates.templates)
        templates = np.concatenate([candidates.templates, self._ranked.templates[missing]])
        codes = np.concatenate([candidates.codes, self._ranked.codes[missing]])
        order = np.argsort(~codes, kind="stable")  # Higher codes stand for higher probabilities.
        return candidates._replace(templates=templates[order], codes=codes[order])
